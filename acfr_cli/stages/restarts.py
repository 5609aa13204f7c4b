"""Other starts for periods that stall.

The problem is not convex, and a descent can end in a trap: a lightly loaded grid, say, may absorb its charging only
under heavy flows, in a pattern that no small step leads to. So a few stalled periods are tried from very different
schedules, and what helps one of them is then tried on the periods like it.
"""

import numpy as np

from acfr_cli.grid import linear
from acfr_cli.grid.arrays import Bools, Floats, Ints
from acfr_cli.grid.operation import Operation
from acfr_cli.stages.descent import Workbench
from acfr_cli.stages.score import Score, Task, score
from acfr_cli.stages.settings import Settings

ROUNDS, PATTERNS = 3, 3  # a pattern gives two starts, and the flat start is one more
SCOUTS = 600  # buses times periods that a round tries from all starts; one period at least
STRAINED = 8  # steps: a period that needed this many may be in a trap even if it is feasible


def restart(bench: Workbench, task: Task, state: Operation) -> None:
    """Works in place. A period takes a new state only if that is better."""
    settings, now = bench.settings, score(bench.settings, task, state)
    untried, generator = state.dispatched & (state.iterations > 1), np.random.default_rng(0)
    for turn in range(ROUNDS):
        if not len(stalled := np.flatnonzero(untried & ~now.feasible)):
            return
        count = min(max(SCOUTS // settings.network.buses, 1), len(stalled))
        scouts = stalled[
            np.argsort(now.violation[stalled])[((np.arange(count) + 0.5) * len(stalled) / count).astype(int)]
        ]
        untried[scouts], before = False, now.violation.copy()
        rows = np.repeat(scouts, 1 + 2 * PATTERNS)
        helped = _attempt(settings, task, state, now, rows, _varied(settings, task[rows], state[rows], generator))
        if not len(donors := np.flatnonzero(helped)):
            if turn:
                return
            continue
        rows = np.flatnonzero(state.dispatched & ~helped & (~now.feasible | (state.iterations >= STRAINED)))
        donors = donors[np.array([np.abs(task.pd[donors] - task.pd[row]).sum(axis=1).argmin() for row in rows], int)]
        hopeful = now.feasible[donors] | (now.violation[rows] < before[donors])
        rows, donors = rows[hopeful], donors[hopeful]
        start = state[rows]
        start.vm, start.va = state.vm[donors], state.va[donors]
        start.pg, start.qg = (np.where(state.on[donors], a[donors], a[rows]) * start.on for a in (state.pg, state.qg))
        start.pg = np.where(
            settings.held, state.pg[rows], np.clip(start.pg, task.pmin[rows], task.pmax[rows]) * start.on
        )
        _attempt(settings, task, state, now, rows, start)


def _varied(settings: Settings, task: Task, state: Operation, generator: np.random.Generator) -> Operation:
    """For each scout a flat start, and schedules that load the units from one side of the network to the other."""
    network, starts = settings.network, 1 + 2 * PATTERNS
    state.vm[:], state.va[:], state.pg[:] = (network.vmin + network.vmax) / 2, 0, task.pg
    state.qg[:] = np.clip(task.qg, network.qmin, network.qmax) * state.on
    noise = generator.standard_normal((PATTERNS, network.buses))
    sides = linear.dc_angles(network, noise - noise.mean(axis=1, keepdims=True))[:, network.unit_bus]  # smooth fields
    for k, order in enumerate(np.argsort(np.vstack([sides, -sides]), axis=1, kind="stable")):
        rows = slice(k + 1, None, starts)
        movable = state.on[rows] & ~settings.held & np.isfinite(task.pmax[rows] - task.pmin[rows])
        low, high = (np.where(movable, limit[rows], task.pg[rows]) for limit in (task.pmin, task.pmax))
        state.pg[rows] = _fill(low, high, task.pg[rows].sum(axis=1), order)
        injection = network.at_buses(state.pg[rows] - task.pg[rows])
        state.va[rows] = linear.dc_angles(network, injection + network.at_buses(task.pg[rows]) - task.pd[rows])
    return state


def _fill(low: Floats, high: Floats, total: Floats, order: Ints) -> Floats:
    room, output = (high - low)[:, order], low.copy()
    output[:, order] += np.clip((total - low.sum(axis=1))[:, None] - (np.cumsum(room, axis=1) - room), 0, room)
    return output


def _attempt(settings: Settings, task: Task, state: Operation, now: Score, rows: Ints, start: Operation) -> Bools:
    """Descend from the starts, carrying their mismatch, and keep what is better. Returns the periods that gained."""
    helped = np.zeros(len(state), bool)
    if not len(rows):
        return helped
    network = settings.network
    start.qg = np.where(network.qmax > network.qmin, start.qg, network.qmin) * start.on
    start.solved[:], start.iterations[:] = False, 0
    found = Workbench(settings, task[rows]).descend(task[rows], start, np.ones(len(rows), bool))
    for k, t in enumerate(rows):
        if found.feasible[k]:
            better = not now.feasible[t] or found.distance[k] < now.distance[t]
        else:
            lesser = (not start.solved[k], found.violation[k]) < (not state.solved[t], 0.9 * now.violation[t])
            better = lesser and not now.feasible[t]
        if better:
            state[t : t + 1], now[t : t + 1], helped[t] = start[k : k + 1], found[k : k + 1], True
    return helped
