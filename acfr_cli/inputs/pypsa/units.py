"""PyPSA's generators, storage and links, as units and HVDC links with their series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from acfr_cli.grid.arrays import Bools, Floats
from acfr_cli.inputs.pypsa.source import SAME, Source, reactive_share, varies

LINK_KINDS = ("links", "processes")


@dataclass(frozen=True)
class Unit:
    """One component, in MW and MVAr. The arrays have a value a snapshot."""

    name: str
    bus: str
    output: Floats
    pmin: Floats
    pmax: Floats
    on: Bools
    ramps: Floats  # up and down, a snapshot
    cost: Floats  # quadratic, linear and constant
    mvar: float  # the most that it gives or takes
    storage: bool
    slack: bool

    def scaled(self, factor: Floats) -> "Unit":
        """The unit whose output is this one's times a factor that has a value a snapshot."""
        with np.errstate(invalid="ignore"):
            low, high = (np.where(factor == 0, 0, limit * factor) for limit in (self.pmin, self.pmax))
        typical = float(factor[np.abs(factor).argmax()]) or 1
        return replace(
            self,
            output=self.output * factor,
            pmin=np.minimum(low, high),
            pmax=np.maximum(low, high),
            ramps=self.ramps[:: 1 if typical > 0 else -1] * abs(typical),
            cost=self.cost / [typical**2, typical, 1],
            mvar=self.mvar * abs(typical),
        )


@dataclass(frozen=True)
class Link:
    """A link between two AC buses that loses a fixed share of its transfer."""

    sender: Unit  # its output is the MW sent
    receiver: str
    loss: float


def one_ports(source: Source) -> Iterator[Unit]:
    for kind in ("generators", "storage_units", "stores"):
        signs, on_ac = source.static(kind).sign, source.on_ac(kind, "bus")
        for unit, sign, is_ac in zip(_components(source, kind, "p", "bus"), signs, on_ac, strict=True):
            if is_ac:
                yield unit.scaled(np.full(source.periods, sign))


def links(source: Source) -> Iterator[Link | Unit]:
    """A link that is no plain transfer between AC buses becomes a unit at each of its ends on an AC bus."""
    for kind in source.kinds(*LINK_KINDS):
        static = source.static(kind)
        ports = [int(match[1]) for column in static if (match := re.fullmatch(r"bus(\d+)", column))]
        on_ac = {port: source.on_ac(kind, f"bus{port}") for port in ports}
        taken = {port: source.finite_series(kind, f"p{port}") for port in ports}
        rates = {port: _rates(source, kind, port) for port in ports}
        for row, unit in enumerate(_components(source, kind, "p0" if kind == "links" else "p", "bus0")):
            ends = {port: unit.scaled(rates[port][:, row]) for port in ports if on_ac[port][row]}
            follows = all(np.allclose(end.output, -taken[port][:, row], atol=1e-4) for port, end in ends.items())
            efficiency = rates[1][:, row]
            if (
                kind == "links"
                and list(ends) == [0, 1]
                and follows
                and 0 < efficiency[0] <= 1
                and not varies(efficiency)
            ):
                yield Link(unit, static.bus1.iloc[row], 1 - efficiency[0])
                continue
            for count, (port, end) in enumerate(ends.items()):
                output, bus = -taken[port][:, row], static[f"bus{port}"].iloc[row]
                end = replace(end, bus=bus, output=output, cost=end.cost * (count == 0))
                if len(ends) > 1 or not follows:  # its ends cannot move apart
                    end = replace(end, pmin=output, pmax=output, ramps=np.full(2, np.inf))
                yield replace(end, name=f"{unit.name} at {bus}") if len(ends) > 1 else end


def _rates(source: Source, kind: str, port: int) -> Floats:
    """What a port injects into its bus for each MW of the component's own power."""
    if kind == "processes":
        return source.finite_series(kind, f"rate{port}", 1)
    if port == 0:
        return np.full((source.periods, len(source.static(kind))), -1.0)
    return source.finite_series(kind, "efficiency" if port == 1 else f"efficiency{port}", 1)


def _components(source: Source, kind: str, result: str, bus: str) -> list[Unit]:
    static = source.static(kind)
    active = static.active.to_numpy()
    output = source.finite_series(kind, result) * active
    if kind == "stores":  # they have no power rating
        size, low, high = np.abs(output).max(axis=0), output.min(axis=0), output.max(axis=0)
        pmin, pmax, on = *(np.broadcast_to(limit, output.shape) for limit in (low, high)), np.ones(output.shape, bool)
    else:
        size = source.capacity(kind, "p_nom")
        pmin, pmax, on = _limits(source, kind, size)
    running = np.abs(output) > SAME
    if source.assumptions.idle_units == "disconnected":
        on = on & (running | _committable(source, kind))
    on = (on & active & (size > SAME)) | running
    ramps, costs, mvar = _ramps(source, kind, size), _costs(source, kind), _reactive_range(source, kind, size)
    return [
        Unit(
            name=row.Index,
            bus=getattr(row, bus),
            output=output[:, k],
            pmin=pmin[:, k],
            pmax=pmax[:, k],
            on=on[:, k],
            ramps=ramps[:, k],
            cost=costs[:, k],
            mvar=mvar[k],
            storage=kind != "generators",
            slack=getattr(row, "control", "") == "Slack",
        )
        for k, row in enumerate(static.itertuples())
    ]


def _committable(source: Source, kind: str) -> Bools:
    static = source.static(kind)
    return np.broadcast_to(np.asarray(static.get("committable", False), bool), len(static))


def _times(shares: Floats, size: Floats) -> Floats:
    """A product in which nothing of an infinite capacity is 0."""
    return shares * np.where(shares == 0, 0, size)


def _limits(source: Source, kind: str, size: Floats) -> tuple[Floats, Floats, Bools]:
    """The limits that hold while a component is on, and when it is. A status may count modules, or be a share."""
    committable, module = _committable(source, kind), source.static(kind).p_nom_mod.to_numpy()
    status = np.where(committable, source.finite_series(kind, "status", 1), 1)
    on = status > SAME
    modular = committable & (module > 0) & on
    size = np.where(modular, status * module, size)
    usable = 1 - source.finite_series(kind, "maintenance") * source.finite_series(kind, "maintenance_pu", 1)
    least = source.finite_series(kind, "p_min_pu") * np.where(on & ~modular, status, 1)
    return _times(least * usable, size), _times(source.finite_series(kind, "p_max_pu") * usable, size), on


def _ramps(source: Source, kind: str, size: Floats) -> Floats:
    shares = np.array([source.series(kind, f"ramp_limit_{way}", np.nan) for way in ("up", "down")])
    source.remark(kind, varies(shares[0]) | varies(shares[1]), "a ramp limit that changes is taken at its widest")
    widest = shares.max(axis=1)
    return np.where(np.isnan(widest), np.inf, _times(widest, size))


def _costs(source: Source, kind: str) -> Floats:
    terms = [source.finite_series(kind, name) for name in ("marginal_cost_quadratic", "marginal_cost", "stand_by_cost")]
    changing = np.any([varies(term) for term in terms], axis=0)
    source.remark(kind, changing, "a cost that changes by snapshot is taken at its mean")
    source.remark(kind, source.has_series(kind, "marginal_cost_piecewise_opt"), "piecewise costs are ignored")
    quadratic, linear, standing = (term.mean(axis=0) for term in terms)
    return np.array([quadratic, linear, standing * _committable(source, kind)])


def _reactive_range(source: Source, kind: str, size: Floats) -> Floats:
    static, assumed = source.static(kind), source.assumptions
    factors = np.full(len(static), assumed.link_power_factor if kind in LINK_KINDS else assumed.unit_power_factor)
    for pattern, factor in assumed.power_factors.items():
        factors[matching(source, kind, pattern)] = factor
    return _times(reactive_share(factors), size)


def matching(source: Source, kind: str, pattern: str) -> Bools:
    """The components whose name or carrier fits a shell pattern."""
    labels = source.static(kind).carrier.items()
    return np.array([any(text == pattern or fnmatchcase(text, pattern) for text in pair) for pair in labels], bool)
