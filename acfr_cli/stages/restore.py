"""Stage 4, feasibility restoration: first each period alone, then the ramps between them.

That order finds the hopeless periods before any is tied to a neighbour, so none can drag its neighbours down.
"""

import numpy as np

from acfr_cli.grid.arrays import Bools, Floats, Ints
from acfr_cli.grid.horizon import Conditions
from acfr_cli.grid.limits import ramp_check
from acfr_cli.grid.operation import Operation
from acfr_cli.stages.descent import descend
from acfr_cli.stages.powerflow import power_flow
from acfr_cli.stages.restarts import restore_alone
from acfr_cli.stages.score import Task, score
from acfr_cli.stages.settings import Settings
from acfr_cli.stages.starts import start_units
from acfr_cli.stages.ties import CHEAP_WINDOW, Ties
from acfr_cli.stages.workbench import Workbench

RAMP_ROUNDS = 6


def restore(settings: Settings, conditions: Conditions, first: Operation) -> Operation:
    """From the first power flow. Where that diverged, distance is measured from its set-points."""
    task, state = task_of(conditions, first), first.copy()
    bench, now = Workbench(settings, task), score(settings, task, first)
    state.rates[:] = now.rate[:, None]
    violating = state.dispatched & ~now.feasible
    if violating.any():
        restore_alone(bench, task, state, violating)
        start_units(bench, task, state, violating)
    _keep_ramps(bench, task, state, violating, np.zeros(len(state), bool))
    return state


def mend(settings: Settings, conditions: Conditions, first: Operation, state: Operation, frozen: Bools) -> Operation:
    """Restore the ramps where two restored stretches meet, leaving the `frozen` periods as they are."""
    if _breaks(settings, state).any():
        task = task_of(conditions, first)
        _keep_ramps(Workbench(settings, task), task, state, state.iterations > 0, frozen)
    return state


def task_of(conditions: Conditions, first: Operation) -> Task:
    return Task(**conditions.arrays(), pg=first.pg, qg=first.qg)


def _keep_ramps(bench: Workbench, task: Task, state: Operation, violating: Bools, frozen: Bools) -> None:
    """(34), (35). Where a window cannot be mended, it is put back and its worst step given up, and the rest go on."""
    settings, count = bench.settings, len(state)
    if not _breaks(settings, state).any():
        return
    sound = score(settings, task, state).feasible
    linked = sound & np.roll(sound, 1) & (np.arange(count) > 0)
    loose = violating if settings.phased else sound
    for _ in range(RAMP_ROUNDS):
        breaks = _breaks(settings, state) * linked
        if not breaks.any():
            break
        before, failed = state.copy(), breaks > 0
        active = (failed | np.roll(failed & frozen, -1)) if settings.phased else sound
        ties = Ties(bench.chain, settings.network.buses, bench.chain.binding(state.on, linked), loose, frozen)
        feasible = descend(bench, task, state, active & ~frozen, ties).feasible
        if (failed := (sound & ~feasible) | ((_breaks(settings, state) > 0) & linked)).any():
            culprits = _put_back(state, before, failed, breaks, CHEAP_WINDOW // settings.network.buses)
            linked &= ~culprits | _start_for_ramps(bench, task, state, culprits & ~frozen)
    _spare_successors(bench, task, state, sound, frozen)


def _breaks(settings: Settings, state: Operation) -> Floats:
    """How far the step into each period is beyond the ramps; 0 within the tolerance."""
    check = ramp_check(settings.network, settings.rules, state)
    return np.where(check.broken, check.excess, 0).sum(axis=1)


def _put_back(state: Operation, before: Operation, failed: Bools, breaks: Floats, reach: int) -> Bools:
    """Undo the moves within `reach` of each failure. Returns the worst step near each."""
    moved = (state.iterations != before.iterations) | failed
    run = np.cumsum(~(moved & np.roll(moved, 1)))
    culprits, periods = np.zeros(len(state), bool), np.arange(len(state))
    for cluster in np.split(periods[failed], np.flatnonzero(np.diff(periods[failed]) > 1) + 1):
        away = np.maximum(np.maximum(cluster[0] - periods, periods - cluster[-1]), 0)
        undone = (run == run[cluster[0]]) & (away <= reach)
        state[undone] = before[undone]
        culprits[(breaks / (1 + away) ** 3).argmax()] = True
    return culprits


def _start_for_ramps(bench: Workbench, task: Task, state: Operation, periods: Bools) -> Bools:
    """Start units where the running ones cannot ramp far enough. Returns the periods that this cures."""
    if not bench.settings.may_start.any():
        return np.zeros(len(state), bool)
    low, high, _, _ = bench.chain.reach(state.pg, bench.chain.binding(state.on, periods))
    tight, trial = _within(task, bench.chain.units, low, high), state.copy()
    start_units(bench, tight, trial, periods)
    cured = periods & score(bench.settings, tight, trial).feasible
    state[cured] = trial[cured]
    return cured


def _spare_successors(bench: Workbench, task: Task, state: Operation, sound: Bools, frozen: Bools) -> None:
    """Bring each unrestored period within a ramp of the restored one after it, or else keep no solution for it."""
    settings, units = bench.settings, bench.chain.units

    def spoiling() -> Bools:
        return np.roll((_breaks(settings, state) > 0) & sound, -1) & ~sound & ~frozen

    if not (periods := spoiling()).any():
        return
    _, _, low, high = bench.chain.reach(state.pg, bench.chain.binding(state.on, np.roll(periods, 1)))
    descend(bench, _within(task, units, low, high), state, periods)
    if (periods := spoiling()).any():
        start = state[periods]
        floor, ceiling = np.full(start.pg.shape, -np.inf), np.full(start.pg.shape, np.inf)
        floor[:, units], ceiling[:, units] = low[periods], high[periods]
        start.pg[:] = np.where(settings.held, start.pg, np.clip(start.pg, floor, ceiling))
        state[periods] = power_flow(settings, task[periods], start, floor, ceiling)
        state.solved[spoiling()] = False


def _within(task: Task, units: Ints, low: Floats, high: Floats) -> Task:
    tight = task.copy()
    tight.pmin[:, units], tight.pmax[:, units] = (np.clip(p[:, units], low, high) for p in (task.pmin, task.pmax))
    return tight
