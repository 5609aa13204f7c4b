"""PSS/E RAW files. powerio converts the records to per unit; its PYPOWER tables are not used, because they count
loads and shunts that are out of service and leave out three-winding transformers and HVDC links."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import powerio

from acfr_cli.errors import InputError
from acfr_cli.grid import case as col
from acfr_cli.grid.case import Case
from acfr_cli.inputs.names import listing
from acfr_cli.inputs.networks.assembly import Assembly, Section, star_impedances
from acfr_cli.inputs.networks.checks import check_size
from acfr_cli.inputs.networks.psse import links
from acfr_cli.inputs.networks.psse.sections import Raw, Record, split

KINDS = {"PQ": col.PQ, "PV": col.PV, "REF": col.REFERENCE, "ISOLATED": col.ISOLATED}
IGNORED = {"FACTS": "FACTS devices", "GNE": "GNE devices", "INDUCTION MACHINE": "induction machines"}
SWITCH_STATUS = 16  # the field of a system switching device

Element = dict[str, Any]


def read_raw(text: str, path: Path) -> Case:
    raw = split(text, path)
    check_size(len(raw.sections["BUS"]), path)
    if raw.sections["MULTI-TERMINAL DC"]:
        line = raw.sections["MULTI-TERMINAL DC"][0].line
        raise InputError(f"{path}, line {line}: acfr has no multi-terminal DC lines; replace it by loads and units")
    try:
        module = powerio.parse(raw.for_powerio().encode(), format="psse")
        network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
        grid = _assemble(network, raw)
    except ValueError as error:  # powerio's errors are of this kind
        raise InputError(f"{path}: {_located(raw, str(error))}; correct the record") from None
    for note in (*_ignored(network, raw), *_findings(module.diagnostics)):
        grid.note(note)
    return grid.case()


def _located(raw: Raw, message: str) -> str:
    """powerio's message, with the first line that holds the value which it quotes."""
    message = message.split("read error: ")[-1].split("MALFORMED: ")[-1]
    quoted = message.split('"')[1:2]
    lines = (each.line for part in raw.sections.values() for each in part if quoted and quoted[0] in each.fields)
    return f"line {line}: {message}" if (line := next(lines, 0)) else message


def _findings(diagnostics: list[powerio.Diagnostic]) -> Iterator[str]:
    """What powerio reports, once for each kind."""
    messages = defaultdict(list)
    for diagnostic in diagnostics:
        messages[diagnostic.code].append(diagnostic.message)
    for first, *others in messages.values():
        yield f"powerio reports: {first}" + f" (and {len(others)} more of this kind)" * bool(others)


def _assemble(network: Element, raw: Raw) -> Assembly:
    grid = Assembly(network["base_mva"])
    for bus in network["buses"]:
        limits, kind = (bus["vmin"], bus["vmax"]), KINDS[bus["kind"]]
        grid.add_bus(bus["id"], bus.get("name") or "", kind, bus["base_kv"], limits, bus["area"], bus["zone"])
        grid.buses[bus["id"]][[col.VM, col.VA]] = bus["vm"], bus["va"]
    for load in network["loads"]:
        grid.add_load(load["bus"], complex(load["p"], load["q"]) * load["in_service"])
    for shunt in network["shunts"]:
        grid.add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]) * shunt["in_service"])
    for unit, record in zip(network["generators"], raw.sections["GENERATOR"], strict=True):
        p, q = (unit["pmin"], unit["pmax"]), (unit["qmin"], unit["qmax"])
        name, output = f"{unit['bus']}_{record.text(1, '1')}", complex(unit["pg"], unit["qg"])
        grid.add_unit(name, unit["bus"], output, p, q, unit["vg"], unit["in_service"])
    for branch in network["branches"]:
        grid.add_branch(_section(branch))
    first_star = max(grid.buses, default=0) + 1
    for star, transformer in enumerate(network["transformers_3w"], first_star):
        _add_three_winding(grid, transformer.get("value", transformer), star)
    for record in raw.sections["SYSTEM SWITCHING DEVICE"]:
        grid.add_branch(_switch(grid, record))
    for link, records in zip(network["hvdc"], _triples(raw.sections["TWO-TERMINAL DC"]), strict=True):
        links.add_two_terminal(grid, link, records)
    for records in _triples(raw.sections["VSC"]):
        links.add_vsc(grid, records)
    return grid


def _triples(records: list[Record]) -> list[list[Record]]:
    if len(records) % 3:
        raise ValueError(f"line {records[-1].line}: a DC line needs three records")
    return [records[start : start + 3] for start in range(0, len(records), 3)]


def _section(branch: Element) -> Section:
    ends, extras = branch["charging"] or {}, branch.get("extras", {})
    section = Section(
        start=branch["from"],
        end=branch["to"],
        series=complex(branch["r"], branch["x"]),
        shunt_start=complex(ends.get("g_fr", 0), ends.get("b_fr", branch["b"] / 2)),
        shunt_end=complex(ends.get("g_to", 0), ends.get("b_to", branch["b"] / 2)),
        tap=branch["tap"],
        shift=branch["shift"],
        rating=branch["rate_a"],
        closed=branch["in_service"],
        name=f"{branch['from']}_{branch['to']}_{extras.get('id', '1')}",
    )
    return _corrected(section, extras.get("impedance_correction"))


def _corrected(section: Section, table: Element | None) -> Section:
    """The impedance times the factor that a correction table gives for the present angle or ratio."""
    if not table:
        return section
    at = [point["value"] for point in table["points"]]
    factors = [complex(point["factor_re"], point["factor_im"]) for point in table["points"]]
    factor = np.interp(section.shift if table["variable"] == "angle" else section.tap, at, factors)
    return replace(section, series=section.series * complex(factor))


def _add_three_winding(grid: Assembly, transformer: Element, star: int) -> None:
    windings, extras = transformer["windings"], transformer.get("extras", {})
    name = "_".join(str(winding["bus"]) for winding in windings) + f"_{extras.get('id', '1')}"
    closed = [transformer["in_service"] and each for each in extras.get("winding_in_service", [True] * 3)]
    grid.add_inner_bus(star, name, windings[0]["bus"], any(closed))
    grid.buses[star][[col.VM, col.VA]] = transformer["star_vm"], transformer["star_va"]
    legs = star_impedances(*(complex(z["r"], z["x"]) for z in transformer["z"]))
    corrections = extras.get("impedance_correction", [None] * 3)
    for index, (winding, leg) in enumerate(zip(windings, legs, strict=True)):
        section = Section(
            start=winding["bus"],
            end=star,
            series=leg,
            shunt_end=complex(transformer["mag_g"], transformer["mag_b"]) * (index == closed.index(any(closed))),
            tap=winding["tap"],
            shift=winding["shift"],
            rating=winding["rate_a"],
            closed=closed[index],
            name=f"{name} winding {index + 1}",
        )
        grid.add_branch(_corrected(section, corrections[index]))


def _switch(grid: Assembly, record: Record) -> Section:
    start, end = (abs(int(record.number(index))) for index in (0, 1))
    if not {start, end} <= grid.buses.keys():
        raise ValueError(f"line {record.line}: the switch names a bus that the network lacks")
    closed, name = record.number(SWITCH_STATUS, 1) != 0, f"{start}_{end}_{record.text(2, '1')}"
    return Section(start, end, 1j * record.number(3, 1e-4), rating=record.number(4), closed=closed, name=name)


def _ignored(network: Element, raw: Raw) -> Iterator[str]:
    three_winding = [each.get("value", each) for each in network["transformers_3w"]]
    windings = [*network["branches"], *(winding for each in three_winding for winding in each["windings"])]
    if controlled := sum(bool((each.get("control") or {}).get("enabled")) for each in windings):
        yield f"tap and phase control is ignored: {controlled} winding(s) stay at the file's ratio and angle"
    if switched := len(raw.sections["SWITCHED SHUNT"]):
        yield f"switched shunts do not switch: {switched} stay at the file's initial susceptance"
    units = network["generators"]
    if remote := [unit["bus"] for unit in units if unit.get("regulated_bus") not in (None, unit["bus"])]:
        yield f"remote regulation is ignored: the units at bus {listing(dict.fromkeys(remote))} hold their own bus"
    equipment = (network.get("detailed_connectivity") or {}).get("component_metadata", [])
    stated = {key: {each["properties"].get(key) for each in equipment} - {None} for key in ("psse_wmod", "psse_xt")}
    if stated["psse_wmod"] - {"1"}:
        yield "the power factors of renewable machines (WMOD) are ignored: QT and QB are their limits"
    if stated["psse_xt"]:
        yield "step-up transformers in generator records (RT, XT) are ignored"
    if any(load["in_service"] and load.get("voltage_model") for load in network["loads"]):
        yield "constant-current and constant-admittance loads count as constant power, at their value for 1 pu"
    for section, what in IGNORED.items():
        if raw.sections[section]:
            yield f"{what} are left out (from line {raw.sections[section][0].line})"
