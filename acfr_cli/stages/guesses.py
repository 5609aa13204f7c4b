"""Starts for a descent that are far from where a period has stalled. They come with the periods they are for."""

import numpy as np

from acfr_cli.grid import linear
from acfr_cli.grid.arrays import Floats, Ints
from acfr_cli.grid.network import Network
from acfr_cli.grid.operation import Operation
from acfr_cli.solvers.solve import solve
from acfr_cli.stages import curvature
from acfr_cli.stages.score import Task
from acfr_cli.stages.settings import Settings
from acfr_cli.stages.trust import LAST_PENALTY, Control
from acfr_cli.stages.workbench import Workbench

PATTERNS = 4  # a pattern gives two starts, and the flat start is one more
TURNS, MOST_UNITS = 3, 500  # directions, and how many of the largest units they are worked out for
PRICING_RADIUS = 0.3


def varied(
    settings: Settings, task: Task, state: Operation, scouts: Ints, generator: np.random.Generator
) -> tuple[Ints, Operation]:
    """A flat start, and schedules that load the units from one side of the network to the other."""
    network, rows = settings.network, scouts.repeat(1 + 2 * PATTERNS)
    task, state = task[rows], state[rows]
    state.vm[:], state.va[:], state.pg[:] = (network.vmin + network.vmax) / 2, 0, task.pg
    state.qg[:], state.solved[:], state.iterations[:] = np.clip(task.qg, network.qmin, network.qmax) * state.on, 0, 0
    noise = generator.standard_normal((PATTERNS, network.buses))
    sides = linear.dc_angles(network, noise - noise.mean(axis=1, keepdims=True))[:, network.unit_bus]  # smooth fields
    for k, side in enumerate(np.vstack([sides, -sides])):
        part = slice(k + 1, None, 1 + 2 * PATTERNS)
        state.pg[part] = _fill(*_range(settings, task[part], state[part]), task.pg[part].sum(axis=1), side[None])
        state.va[part] = linear.dc_angles(network, network.at_buses(state.pg[part]) - task.pd[part])
    return rows, state


def turned(bench: Workbench, task: Task, state: Operation, scouts: Ints) -> tuple[Ints, Operation]:
    """The state's own schedule, but turned over along a direction in which the merit curves down.

    Where heavier flows help, they do so either way round, and a descent stays on the side where it began.
    The directions are the eigenvectors of the priced losses' curvature (see `curvature`), on the DC model.
    """
    settings, network, model = bench.settings, bench.settings.network, bench.model
    control = Control.fresh(settings, len(scouts))
    control.penalty[:], control.radius[:] = LAST_PENALTY, PRICING_RADIUS
    price = solve(model.program(task[scouts], state[scouts], control), settings.solver).price
    weight = curvature.branch_weights(settings, state[scouts], model.by_bus(price))
    low, high = _range(settings, task, state)
    share, rows, turns = (state.pg - low) / np.maximum(high - low, 1e-9), [], []
    for t, weights in zip(scouts, weight, strict=True):
        for direction in _downward(network, high[t] - low[t], weights):
            side = np.sign(direction @ ((share[t] - 0.5) * (high[t] - low[t])))
            rows.append(t)
            turns.append(2 * side * direction - share[t])
    trial = state[periods := np.array(rows, int)]
    trial.pg[:] = _fill(low[periods], high[periods], trial.pg.sum(axis=1), np.reshape(turns, trial.pg.shape))
    trial.va[:] = linear.dc_angles(network, network.at_buses(trial.pg) - task.pd[periods])
    trial.solved[:], trial.iterations[:] = False, 0
    return periods, trial


def _downward(network: Network, room: Floats, weights: Floats) -> Floats:
    """By direction and unit: moves as shares of each unit's room, the largest units' being up to about 1."""
    units = np.argsort(-room, kind="stable")[: min(MOST_UNITS, np.count_nonzero(room))]
    if len(units) < 2:
        return np.zeros((0, len(room)))
    angles = linear.dc_angles(network, (network.unit_bus[units, None] == np.arange(network.buses)) * 1.0)
    spread, scale = angles[:, network.start] - angles[:, network.end], np.sqrt(room[units])
    spread = (spread - np.average(spread, axis=0, weights=room[units])) * scale[:, None]
    curves, vectors = np.linalg.eigh((spread * weights) @ spread.T)
    moves = vectors.T[:TURNS][curves[:TURNS] < -1e-3 * np.abs(curves).max()] / scale
    directions = np.zeros((len(moves), len(room)))
    directions[:, units] = moves / np.abs(moves[:, : -(-len(units) // 2)]).max(axis=1, initial=1e-9, keepdims=True)
    return directions


def _range(settings: Settings, task: Task, state: Operation) -> tuple[Floats, Floats]:
    movable = state.on & ~settings.held & np.isfinite(task.pmax - task.pmin)
    return np.where(movable, task.pmin, state.pg), np.where(movable, task.pmax, state.pg)


def _fill(low: Floats, high: Floats, total: Floats, turn: Floats) -> Floats:
    """Raise the units from `low` to `high`, each in its turn, until they give the total."""
    order: Ints = np.broadcast_to(np.argsort(turn, axis=1, kind="stable"), low.shape)
    room, rise = np.take_along_axis(high - low, order, axis=1), np.zeros(low.shape)
    wanted = (total - low.sum(axis=1))[:, None] - (np.cumsum(room, axis=1) - room)
    np.put_along_axis(rise, order, np.clip(wanted, 0, room), axis=1)
    return low + rise
