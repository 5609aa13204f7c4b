"""Stage 1: the least-cost schedule on a linear model, or the user's own schedule with its DC angles."""

import numpy as np

from acfr_cli.grid import linear
from acfr_cli.grid.arrays import Bools, Floats, Ints, sum_by
from acfr_cli.grid.horizon import Conditions
from acfr_cli.grid.network import Network
from acfr_cli.grid.operation import Operation
from acfr_cli.solvers.program import Solution
from acfr_cli.stages import sharing
from acfr_cli.stages.dispatch_model import RAMP_PENALTY, DispatchModel
from acfr_cli.stages.settings import Settings
from acfr_cli.stages.windows import SLACK, Chain

SHORTFALL = 1e-6  # per unit: slack beyond this is real
NEAR = 0.9  # once one branch is overloaded, all that carry this share of their rating are watched


def dispatch(settings: Settings, conditions: Conditions) -> Operation:
    result = Operation.flat(settings.network, conditions.on)
    if settings.dispatch_model == "external":
        _import_schedule(settings, conditions, result)
    else:
        _optimise(settings, conditions, result, np.ones(len(result), bool), np.zeros(len(result), bool))
    return result


def mend(settings: Settings, conditions: Conditions, result: Operation, frozen: Bools) -> Operation:
    """Restore the ramps where two dispatched stretches meet, leaving the `frozen` periods as they are."""
    if settings.dispatch_model != "external":
        _optimise(settings, conditions, result, np.zeros(len(result), bool), frozen)
    return result


def flows(settings: Settings, state: Operation) -> Floats:
    """The active power from each branch's from end, on the dispatch's model."""
    network = settings.network
    flow = linear.lpf_flows(network)[0] if settings.dispatch_model == "lpf" else linear.dc_flow(network)
    return flow.at(network, state.va, state.vm)


def _import_schedule(settings: Settings, conditions: Conditions, result: Operation) -> None:
    """Keep the schedule as it is. For its angles, its gap to the load is shared like losses."""
    network = settings.network
    result.pg[:] = conditions.schedule * conditions.on
    demand = conditions.pd + network.shunt.real
    gap = sum_by(demand, network.island, network.islands) - network.in_islands(result.pg)
    shares = sharing.loss_shares(settings, result, conditions.pmin, conditions.pmax)
    injection = network.at_buses(sharing.with_losses(network, result.pg, shares, gap)) - demand
    result.va[:] = linear.dc_angles(network, injection)
    startable = (conditions.on | settings.may_start)[:, : network.gens]
    unserved = sum_by(startable, network.island[network.unit_bus[: network.gens]], network.islands) == 0
    for t, island in np.argwhere(unserved & (np.abs(gap) > SHORTFALL)):
        result.give_up(t, *_imbalance(network, island, gap[t, island], running=False))


def _optimise(settings: Settings, conditions: Conditions, result: Operation, todo: Bools, frozen: Bools) -> None:
    """Solve the `todo` periods, then add flow limits and join windows until nothing is broken."""
    network = settings.network
    chain = Chain(conditions, settings.rules, settings.solver)
    likeness, penalty = np.hstack([conditions.pd, _capacity(conditions)]), np.full(len(result), RAMP_PENALTY)
    inherited, model, rounds = result.joined.copy(), None, 0
    inherited[0] = False
    chain.joined = inherited & ~frozen & ~np.roll(frozen, 1)
    loaded = np.abs(flows(settings, result[result.solved & ~todo])) > NEAR * network.rating
    watched, touched = np.flatnonzero(loaded.any(axis=0)), todo.copy()
    while True:
        linked = result.solved & np.roll(result.solved, 1) & (np.arange(len(result)) > 0)
        binding, free = chain.binding(result.on, linked), linked & ~frozen & ~np.roll(frozen, 1)
        if not todo.any():
            broken = (chain.overstep(result.pg, binding) > SLACK).any(axis=1) & free & ~chain.joined
            if not broken.any():
                break
            rounds += 1
            # Where ramps bind on and on, windows would grow by one period a round: take ever more at once.
            reach = min(2 ** max(rounds - 4, 0) - 1, len(broken))
            chain.joined |= (np.convolve(broken, np.ones(2 * reach + 1))[reach : reach + len(broken)] > 0) & free
            todo = chain.whole(broken)
        rows, touched = np.flatnonzero(todo), touched | todo
        if model is None or len(model.watched) < len(watched):
            model = DispatchModel(settings, watched)
        program = model.program(conditions[rows])
        if frozen.any():
            chain.tie(program, model.pg, rows, result.pg, binding, np.roll(frozen, 1), np.roll(frozen, -1), penalty)
        solution = chain.solve(program, model.pg, rows, binding, likeness, penalty)
        _store(model, solution, result, rows)

        loading = np.abs(flows(settings, result[rows])) / network.rating
        loading[:, watched] = 0
        overloaded = np.zeros(len(result), bool)
        overloaded[rows] = (loading > 1 + 1e-9).any(axis=1)
        if overloaded.any():
            watched = np.append(watched, np.flatnonzero((loading > NEAR).any(axis=0)))
        todo = chain.whole(overloaded)
        if (failed := _give_up(model, chain, solution, result, rows, ~todo, binding, frozen)).any():
            todo = (todo | chain.whole(failed)) & result.solved
            chain.split(failed)
    result.joined = chain.joined
    at_edge = (chain.overstep(result.pg, binding & (frozen != np.roll(frozen, 1))[:, None], 10 * SLACK) > 0).any(axis=1)
    result.inexact |= chain.whole((at_edge | np.roll(at_edge, -1)) & touched & ~frozen)


def _capacity(conditions: Conditions) -> Floats:
    return np.where(conditions.on & np.isfinite(conditions.pmax), conditions.pmax, 0)


def _store(model: DispatchModel, solution: Solution, result: Operation, rows: Ints) -> None:
    result.pg[rows], result.va[rows] = solution.value[:, model.pg], solution.value[:, model.va]
    if model.lpf:
        result.vm[rows] = np.sqrt(solution.value[:, model.square])
        result.qg[rows] = sharing.share_reactive(model.network, result.on[rows], solution.value[:, model.q_supply])


def _give_up(
    model: DispatchModel, chain: Chain, solution: Solution, result: Operation, rows: Ints, final: Bools,
    binding: Bools, frozen: Bools,
) -> Bools:  # fmt: skip
    """Mark the periods whose optimum needs slack, with the cause. Returns them."""
    network, mw = model.network, model.network.base_mva
    short = solution.value[:, model.p_balance.start + network.reference]
    over = np.abs(solution.value[:, model.flows]) - network.rating[model.watched]
    modelled = chain.joined | (frozen != np.roll(frozen, 1))
    steep = chain.overstep(result.pg, binding & modelled[:, None]).sum(axis=1)
    steep[:-1] += steep[1:] * frozen[1:]  # a step into a frozen period counts against the one before
    failed = np.zeros(len(result), bool)
    worst = np.column_stack([np.abs(short), over, steep[rows]]).max(axis=1)
    for k in np.flatnonzero(final[rows] & (~solution.solved | (worst > SHORTFALL))):
        t, island = rows[k], np.abs(short[k]).argmax()
        if not solution.solved[k]:
            result.give_up(t, "the solver failed", "the solver found no optimum; try another `solver`")
        elif abs(short[k, island]) > SHORTFALL:
            running = result.on[t, network.island[network.unit_bus] == island].any()
            result.give_up(t, *_imbalance(network, island, short[k, island], running))
        elif over[k].max(initial=0) > SHORTFALL:
            ranked = [i for i in np.argsort(-over[k])[:3] if over[k, i] > SHORTFALL]
            names = [network.branch_label(model.watched[i]) for i in ranked]
            sizes = [
                f"{name} would carry {over[k, i] * mw:.4g} MW over its rating"
                for name, i in zip(names, ranked, strict=True)
            ]
            result.give_up(t, "; ".join(f"{name} is overloaded" for name in names), "; ".join(sizes))
        elif failed[t - 1]:
            continue  # the step from a period that drops out no longer counts
        else:
            result.give_up(t, "ramps are too slow", f"ramps fall short of the change in load by {steep[t] * mw:.4g} MW")
        failed[t] = True
    return failed


def _imbalance(network: Network, island: int, short: float, running: bool) -> tuple[str, str]:
    place = f"the island of bus {network.bus_number[network.reference[island]]}"
    where = f" in {place}" if network.live[network.reference].sum() > 1 else ""
    size = f"{abs(short) * network.base_mva:.4g} MW"
    if not running:
        return f"{place} has no running unit", f"{place} has {size} of load and no running unit"
    if short > 0:
        return f"capacity is short{where}", f"capacity is short of the load by {size}{where}"
    return f"minimum outputs exceed the load{where}", f"minimum outputs exceed the load by {size}{where}"
