"""pandapower JSON files. powerio is not used for them, because it leaves out switches, three-winding
transformers, impedances and equivalents, and renumbers the buses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from acfr_cli.errors import InputError
from acfr_cli.grid import case as col
from acfr_cli.grid.case import Case
from acfr_cli.grid.network import groups
from acfr_cli.inputs.names import MOST_LISTED, listing
from acfr_cli.inputs.networks.assembly import USUAL_VOLTAGE, Assembly, Section
from acfr_cli.inputs.networks.checks import check_size
from acfr_cli.inputs.networks.pandapower import branches, units
from acfr_cli.inputs.networks.pandapower.tables import Net, Row, RowError, read_net

UNSUPPORTED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "asymmetric_load", "asymmetric_sgen")
TWO_ENDED = {
    "line": (branches.line, "from_bus", "to_bus"),
    "trafo": (branches.transformer, "hv_bus", "lv_bus"),
    "impedance": (branches.impedance, "from_bus", "to_bus"),
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def read_json(text: str, path: Path) -> Case:
    net = read_net(text, path)
    check_size(len(net.rows("bus")), path)
    reader = _Reader(net)
    with reader.collecting():
        reader.add_buses()
    if not reader.problems:
        reader.add_elements()
    with reader.collecting():
        costs = units.costs(reader.grid, net)
    if reader.problems:
        rest = len(reader.problems) - MOST_LISTED
        shown = [f"{path}, {problem}" for problem in reader.problems[:MOST_LISTED]]
        raise InputError(*shown, *[f"{path}: {rest} more rows have faults"] * (rest > 0))
    return reader.grid.case(costs)


class _Reader:
    def __init__(self, net: Net) -> None:
        self.net, self.grid = net, Assembly(net.base_mva)
        self.problems: list[str] = []
        self.merged_into: dict[float, int] = {}  # each bus of the file, and the bus that stands for it
        self.open_ends: set[tuple[str, float, float]] = set()  # table, element and bus of the open switches
        self.inner_buses = count()

    @contextmanager
    def collecting(self, row: Row | None = None) -> Iterator[None]:
        try:
            yield
        except RowError as error:
            self.problems.append(str(error))
        except (ArithmeticError, TypeError, ValueError, KeyError) as error:
            place = f"{row.table} {row.index}" if row else "buses, switches or costs"
            self.problems.append(f"{place}: the values make no sense together ({error!r}); correct them")

    def add_buses(self) -> None:
        """Buses that closed switches join become the first of them, with the narrowest of their limits."""
        rows = self.net.rows("bus")
        position = {row.index: k for k, row in enumerate(rows)}
        if len(position) < len(rows):
            raise RowError("bus: an index is used twice; give each bus its own")
        self.merged_into = {row.index: row.index for row in rows}
        self.inner_buses = count(max(position, default=0) + 1)
        joins = []
        for switch in self.net.rows("switch"):
            kind, closed = switch.cells.get("et"), switch.cells.get("closed", True)
            if kind in SWITCHED_TABLES and not closed:
                self.open_ends.add((SWITCHED_TABLES[kind], switch.number("element"), switch.number("bus")))
            elif kind == "b" and closed and not switch.number("z_ohm", 0):
                ends = [position[self.bus(switch, column)] for column in ("bus", "element")]
                joins += [ends] * all(rows[end].in_service for end in ends)
        first: dict[int, int] = {}
        for row, group in zip(rows, groups(len(rows), *np.array(joins, int).reshape(-1, 2).T), strict=True):
            self.merged_into[row.index] = first.setdefault(group, row.index)
            self._add_bus(row)
        if merged := [f"{bus} into {target}" for bus, target in self.merged_into.items() if bus != target]:
            self.grid.note(f"buses joined by closed switches are merged: {listing(merged)}")

    def _add_bus(self, row: Row) -> None:
        stated = (row.number("min_vm_pu", 0), row.number("max_vm_pu", 2))  # 0 and 2 are pandapower's "no limit"
        low, high = (own if 0 < own < 2 else usual for own, usual in zip(stated, USUAL_VOLTAGE, strict=True))
        if (low, high) != stated:
            self.grid.note("where the file gives no voltage limits, they are {} and {} pu".format(*USUAL_VOLTAGE))
        if (target := self.merged_into[row.index]) != row.index:
            bus = self.grid.buses[target]
            bus[[col.VMIN, col.VMAX]] = max(bus[col.VMIN], low), min(bus[col.VMAX], high)
            return
        zone = row.cells.get("zone")
        zone = int(zone) if isinstance(zone, int | float) else 1
        kind = col.PQ if row.in_service else col.ISOLATED
        self.grid.add_bus(
            row.index, str(row.cells.get("name", "")), kind, row.positive("vn_kv"), (low, high), zone, zone
        )

    def bus(self, row: Row, column: str = "bus") -> int:
        if (index := row.number(column)) not in self.merged_into:
            raise row.error(f"its {column} is {index:g}, which the network lacks; correct it")
        return self.merged_into[index]

    def terminal(self, row: Row, column: str) -> branches.Terminal:
        bus = self.bus(row, column)
        return bus, float(self.grid.buses[bus][col.BASE_KV])

    def add_elements(self) -> None:
        adders: dict[str, Callable[[Row], None]] = {
            **dict.fromkeys(units.TABLES, lambda row: units.add_unit(self.grid, row, self.bus(row))),
            **{table: partial(self._two_ended, *how) for table, how in TWO_ENDED.items()},
            **dict.fromkeys(("load", "motor", "ward", "shunt"), self._consumer),
            "trafo3w": self._three_winding,
            "xward": self._extended_ward,
            "switch": self._switch,
            "dcline": self._link,
            **dict.fromkeys(UNSUPPORTED, self._unsupported),
        }
        for table, add in adders.items():
            for row in self.net.rows(table):
                with self.collecting(row):
                    add(row)
        if others := self.net.tables.keys() - {*adders, "bus", "poly_cost", "pwl_cost"}:
            self.grid.note(f"these tables of the file are ignored: {listing(sorted(others))}")
        if "trafo" in self.net.tables or "trafo3w" in self.net.tables:
            self.grid.note("tap control is ignored: transformers stay at the file's tap positions")

    def _unsupported(self, row: Row) -> None:
        if row.in_service:
            raise row.error("acfr has no such element; replace it by a generator, load or line, or switch it off")

    def _consumer(self, row: Row) -> None:
        if not row.in_service:
            return
        bus, kv = self.terminal(row, "bus")
        if row.table == "load":
            self.grid.add_load(bus, complex(row.number("p_mw"), row.number("q_mvar", 0)) * row.number("scaling", 1))
            if any(value for column, value in row.cells.items() if column.startswith("const_")):
                self.grid.note("loads that depend on voltage count as constant power, at their value for 1 pu")
            if row.cells.get("controllable"):
                self.grid.note("controllable loads count as fixed loads")
        elif row.table == "motor":
            mw = row.number("pn_mech_mw") * row.number("loading_percent") / row.positive("efficiency_percent")
            self.grid.add_load(
                bus, mw * row.number("scaling", 1) * complex(1, math.tan(math.acos(row.number("cos_phi"))))
            )
        elif row.table == "shunt":
            if row.cells.get("step_dependency_table"):
                raise row.error("its values come from a table by step; put the present ones into the row")
            steps = row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2
            self.grid.add_shunt(bus, complex(row.number("p_mw", 0), -row.number("q_mvar")) * steps)
            if row.number("max_step", 1) > 1:
                self.grid.note("switched shunts do not switch: they stay at the file's steps")
        else:
            self.grid.add_load(bus, complex(row.number("ps_mw"), row.number("qs_mvar")))
            self.grid.add_shunt(bus, complex(row.number("pz_mw"), -row.number("qz_mvar")))

    def _extended_ward(self, row: Row) -> None:
        """A ward, and a source of reactive power at a fixed voltage behind an impedance."""
        self._consumer(row)
        (bus, kv), inner, voltage = self.terminal(row, "bus"), next(self.inner_buses), row.positive("vm_pu")
        self.grid.add_inner_bus(inner, row.name, bus, row.in_service)
        self.grid.buses[inner][[col.VMIN, col.VMAX]] = voltage
        self.grid.buses[inner][col.BUS_TYPE] = col.PV if row.in_service else col.ISOLATED
        series = complex(row.number("r_ohm"), row.number("x_ohm")) * self.net.base_mva / kv**2
        self.grid.add_branch(Section(bus, inner, series, closed=row.in_service, name=row.name))
        self.grid.add_unit(row.name, inner, 0, (0, 0), (-math.inf, math.inf), voltage, row.in_service)

    def _is_open(self, row: Row, column: str) -> bool:
        dead = self.grid.buses[self.bus(row, column)][col.BUS_TYPE] == col.ISOLATED
        return (row.table, row.index, row.number(column)) in self.open_ends or (dead and row.table != "trafo")

    def _two_ended(self, model: Callable[..., Section], start: str, end: str, row: Row) -> None:
        section = model(row, self.terminal(row, start), self.terminal(row, end), self.net)
        self._add_switched(section, self._is_open(row, start), self._is_open(row, end))

    def _three_winding(self, row: Row) -> None:
        ends = [self.terminal(row, f"{winding}_bus") for winding in branches.WINDINGS]
        star = next(self.inner_buses)
        self.grid.add_inner_bus(star, row.name, ends[0][0], row.in_service)
        sections = branches.three_winding(row, ends, (star, ends[0][1]), self.net)
        for winding, section in zip(branches.WINDINGS, sections, strict=True):
            is_open = self._is_open(row, f"{winding}_bus")
            self._add_switched(section, is_open and winding == "hv", is_open and winding != "hv")

    def _add_switched(self, section: Section, open_start: bool, open_end: bool) -> None:
        """A branch that is open at one end still draws its charging at the other."""
        if section.closed and open_start != open_end:
            bus = section.start if open_end else section.end
            self.grid.add_shunt(bus, section.seen_from(start=open_end) * self.net.base_mva)
            self.grid.note("a branch that is open at one end is out of service, and a shunt at its other end")
        closed = section.closed and not (open_start or open_end)
        if closed and section.start == section.end and not section.tap:
            self.grid.add_shunt(section.start, (section.shunt_start + section.shunt_end) * self.net.base_mva)
            self.grid.note("a line between merged buses is out of service, and its charging is a shunt there")
            closed = False
        self.grid.add_branch(replace(section, closed=closed))

    def _switch(self, row: Row) -> None:
        if row.cells.get("et") == "b" and row.cells.get("closed", True) and row.number("z_ohm", 0):
            self._two_ended(branches.switch, "bus", "element", row)

    def _link(self, row: Row) -> None:
        """A link with a negative set-point is turned round, so that its losses fall the right way."""
        sender, receiver = ("from", "to") if row.number("p_mw") >= 0 else ("to", "from")
        self.grid.add_link(
            name=row.name,
            ends=(self.bus(row, f"{sender}_bus"), self.bus(row, f"{receiver}_bus")),
            sent=abs(row.number("p_mw")),
            loss=(row.number("loss_mw", 0), row.number("loss_percent", 0) / 100),
            q=(*_reactive_limits(row, sender), *_reactive_limits(row, receiver)),
            on=row.in_service,
            voltages=(row.number(f"vm_{sender}_pu", 1), row.number(f"vm_{receiver}_pu", 1)),
        )
        if sender == "to":
            self.grid.note(f"DC line {row.name!r} has a negative set-point: it is read as sending from its to_bus")


def _reactive_limits(link: Row, end: str) -> tuple[float, float]:
    return link.number(f"min_q_{end}_mvar", -math.inf), link.number(f"max_q_{end}_mvar", math.inf)
