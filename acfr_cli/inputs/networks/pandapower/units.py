"""pandapower's sources as units, with their limits and costs."""

import math

import numpy as np

from acfr_cli.grid import case as col
from acfr_cli.grid.arrays import Floats
from acfr_cli.inputs.networks import curves
from acfr_cli.inputs.networks.assembly import Assembly
from acfr_cli.inputs.networks.pandapower.tables import Net, Row

TABLES = ("ext_grid", "gen", "sgen", "storage")


def add_unit(grid: Assembly, row: Row, bus: int) -> None:
    """A unit that is not controllable stays at its set-point, as in pandapower's optimal power flow."""
    sign = -1 if row.table == "storage" else 1  # storage counts charging as positive
    output = sign * row.number("scaling", 1) * complex(row.number("p_mw", 0), row.number("q_mvar", 0))
    holds_voltage = row.table in ("ext_grid", "gen")
    is_slack = row.table == "ext_grid" or bool(row.cells.get("slack"))
    controllable = row.cells.get("controllable", holds_voltage)

    def limits(quantity: str, free: bool, fixed: float, lowest: float = -math.inf) -> tuple[float, float]:
        if not free:
            grid.note("units that are not `controllable` stay at their set-points")
            return fixed, fixed
        if not {f"min_{quantity}", f"max_{quantity}"} <= row.cells.keys():
            grid.note("a unit has no limit where the file gives none, except that a generator's minimum is 0")
        low, high = row.number(f"min_{quantity}", lowest), row.number(f"max_{quantity}", math.inf)
        return (low, high) if sign > 0 else (-high, -low)

    lowest = -math.inf if is_slack or sign < 0 else min(output.real, 0)
    p = limits("p_mw", controllable or is_slack, output.real, lowest)
    q = limits("q_mvar", controllable or holds_voltage, output.imag)
    host = grid.buses[bus]
    if holds_voltage and row.in_service:
        host[[col.BUS_TYPE, col.VM]] = (
            max(host[col.BUS_TYPE], col.REFERENCE if is_slack else col.PV),
            row.number("vm_pu"),
        )
    grid.add_unit(row.name, bus, output, p, q, row.number("vm_pu", host[col.VM]), row.in_service)
    if row.cells.get("reactive_capability_curve"):
        grid.note("the units' capability curves are ignored: Q limits do not depend on P")


def costs(grid: Assembly, net: Net) -> Floats | None:
    """A cost row a unit. Where some units have costs, the others cost nothing, as in pandapower."""
    units = [(table, row.index) for table in (*TABLES, "xward") for row in net.rows(table)]
    found = {}
    for row in (*net.rows("poly_cost"), *net.rows("pwl_cost")):
        table = row.cells.get("et")
        if (
            row.cells.get("power_type") == "q"
            or row.number("cq1_eur_per_mvar", 0)
            or row.number("cq2_eur_per_mvar2", 0)
        ):
            grid.note("the costs of reactive power are ignored")
        if table not in TABLES:
            grid.note("the costs of loads and DC lines are ignored")
        elif row.cells.get("power_type") != "q":
            found[table, int(row.number("element"))] = _cost_row(row, -1 if table == "storage" else 1)
    if not found:
        return None
    if free := sum(unit not in found for unit in units):
        grid.note(f"{free} unit(s) have no cost in the file, and cost nothing")
    return curves.stacked([found.get(unit, curves.polynomial_row(0, 0, 0)) for unit in units])


def _cost_row(row: Row, sign: int) -> Floats:
    if row.table == "poly_cost":
        quadratic, linear, constant = (row.number(name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
        return curves.polynomial_row(quadratic, sign * linear, constant)
    start, stop, slope = np.array(row.cells.get("points"), float).reshape(-1, 3).T
    if not len(start) or (start[1:] != stop[:-1]).any():
        raise row.error("each segment must start where the one before it ends; correct the points")
    cost = start[0] * slope[0] + np.cumsum([0, *((stop - start) * slope)])
    return curves.piecewise_row(sign * np.append(start[0], stop)[::sign], cost[::sign])
