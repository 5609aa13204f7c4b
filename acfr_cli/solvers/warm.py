"""Carry an optimal basis from one period's program to the next, without leaving compiled code.

Neighbouring periods differ by a few pivots, and a call to HiGHS costs far more than those. So each program
is first tried from a basis at hand: test it, mend it by dual simplex pivots, and accept the result only if it
meets the optimality conditions. Whatever has no basis, or fails here, goes to HiGHS.

With M = [A, -I] and multipliers y, a quantity's *price* is its entry of Mᵀy. A solution is optimal if
M x + constant = 0 and every price is a slope of that quantity's cost at its value. A basic quantity lies on a segment
and has its slope as price; any other rests on the point that its price selects. So every basis is dual feasible,
and no first phase is needed.
"""

from typing import NamedTuple

import numpy as np

from acfr_cli.grid.arrays import Array, Bools, Floats
from acfr_cli.solvers.curves import Curves, Numbers, trace
from acfr_cli.solvers.factor import MAX_UPDATES, Factors, factorise, solve, solve_transposed, update
from acfr_cli.solvers.jit import compiled
from acfr_cli.solvers.program import Matrix

PRIMAL, DUAL, PIVOT = 1e-9, 1e-9, 1e-9  # tolerances
RESIDUAL = 1e-7
OPTIMAL, REFACTOR, FAILED = range(3)


class State(NamedTuple):
    entries: Floats  # of M
    # by quantity
    basic: Bools
    place: Array  # the point that it rests on; if basic, the point where its segment starts
    value: Floats
    price: Floats
    mark: Floats  # see Basis.price
    weight: Floats  # Devex
    resting: Array  # lists the quantities that are not basic and can move
    # along `resting`
    alpha: Floats
    gap: Floats
    candidate: Array
    # by position in the basis
    x: Floats
    low: Floats
    high: Floats
    y: Floats
    rho: Floats
    column: Floats
    flips: Floats
    counts: Array  # resting quantities; pivots so far


def allocate(matrix: Matrix) -> State:
    size, rows = len(matrix.order), len(matrix.expression)
    place, resting, candidate = np.zeros((3, size), np.uint32)
    value, price, mark, weight, alpha, gap = np.zeros((6, size))
    x, low, high, y, rho, column, flips = np.zeros((7, rows))
    return State(
        np.zeros(len(matrix.row)), np.zeros(size, bool), place, value, price, mark, weight, resting,
        alpha, gap, candidate, x, low, high, y, rho, column, flips, np.zeros(2, np.int64),
    )  # fmt: skip


@compiled
def fill_matrix(matrix: Matrix, values: Floats, entries: Floats) -> None:
    for p in range(len(entries)):
        entries[p] = 0.0
    for term in range(len(values)):
        entries[matrix.slot[term]] += values[term]
    for j in matrix.expression:
        entries[matrix.first[j]] = -1.0


@compiled
def solve_from(
    start: int, periods: Array, donors: Array, budget: int, matrix: Matrix, numbers: Numbers, curves: Curves,
    s: State, f: Factors, basis: tuple[Bools, Bools, Floats], solution: tuple[Bools, Floats, Floats],
) -> int:  # fmt: skip
    """Solve `periods[start:]`, each from its donor's basis. Returns the index of the first that fails."""
    known, basic, mark = basis
    solved, value, price = solution
    shared = len(numbers.values) == 1
    for index in range(start, len(periods)):
        t, donor = periods[index], donors[index]
        if not known[donor]:
            return index
        if index == start or not shared:
            fill_matrix(matrix, numbers.values[0 if shared else t], s.entries)
            f.updates[0] = -1
        for j in range(len(s.basic)):
            if s.basic[j] != basic[donor, j]:
                f.updates[0] = -1
            s.basic[j], s.mark[j], s.weight[j] = basic[donor, j], mark[donor, j], 1.0
        trace(numbers, t, curves)
        if not _optimise(matrix, numbers.constant[t], curves, s, f, budget):
            return index
        known[t] = solved[t] = True
        for j in range(len(s.basic)):
            basic[t, j], mark[t, j], value[t, j], price[t, j] = s.basic[j], s.mark[j], s.value[j], s.price[j]
    return len(periods)


@compiled
def _optimise(matrix: Matrix, constant: Floats, curves: Curves, s: State, f: Factors, budget: int) -> bool:
    limit = s.counts[1] + budget
    while s.counts[1] < limit:
        if f.updates[0] < 0 and not factorise(matrix, s.entries, s.basic, f):
            return False
        tolerance = _place(matrix, constant, curves, s, f)
        outcome = _pivot(matrix, curves, s, f, tolerance, limit)
        if outcome == FAILED:
            return False
        _mark(curves, s)
        if outcome == OPTIMAL and _certified(matrix, constant, curves, s, f, tolerance):
            return True
        if f.updates[0] == 0:
            return False
        f.updates[0] = -1
    return False


@compiled
def _dot(matrix: Matrix, entries: Floats, position: Array, j: int, y: Floats) -> float:
    total = 0.0
    for p in range(matrix.first[j], matrix.first[j + 1]):
        total += entries[p] * y[position[matrix.row[p]]]
    return total


@compiled
def _add(matrix: Matrix, entries: Floats, position: Array, j: int, times: float, to: Floats) -> None:
    for p in range(matrix.first[j], matrix.first[j + 1]):
        to[position[matrix.row[p]]] += times * entries[p]


@compiled
def _place(matrix: Matrix, constant: Floats, curves: Curves, s: State, f: Factors) -> float:
    """Put every quantity where the marks and the prices say. Returns the tolerance on prices."""
    first, last, point, slope = curves
    for k in range(len(s.x)):
        j = f.head[k]
        at = np.int64(first[j])
        while at + 1 < last[j] and slope[at] + slope[at + 1] < 2 * s.mark[j]:
            at += 1
        s.place[j], s.low[k], s.high[k] = at, point[at], point[min(at + 1, last[j])]
        s.y[k] = slope[at] if first[j] < last[j] else 0.0
        s.price[j] = s.y[k]
        s.x[f.position[k]] = -constant[matrix.expression[k]]
    solve_transposed(f, s.y)
    largest = 1.0
    for k in range(len(s.y)):
        largest = max(largest, abs(s.y[k]))
    tolerance, count = DUAL * max(1.0, 0.01 * largest), 0
    for j in range(len(s.basic)):
        if not s.basic[j]:
            at = np.int64(first[j])
            if first[j] < last[j]:
                s.price[j] = price = _dot(matrix, s.entries, f.position, j, s.y)
                while at < last[j] and slope[at] < price + (4 * tolerance if slope[at] < s.mark[j] else -4 * tolerance):
                    at += 1
                s.resting[count] = j
                count += 1
            s.place[j] = at
            if point[at] != 0.0:
                _add(matrix, s.entries, f.position, j, -point[at], s.x)
    s.counts[0] = count
    solve(f, s.x)
    return tolerance


@compiled
def _pivot(matrix: Matrix, curves: Curves, s: State, f: Factors, tolerance: float, limit: int) -> int:
    """Dual simplex steps, until every basic quantity lies on its segment."""
    first, last, point, slope = curves
    x, rho, column, resting, alpha = s.x, s.rho, s.column, s.resting, s.alpha
    rows = len(x)
    while True:
        out, worst, excess = -1, 0.0, 0.0
        for k in range(rows):
            off = max(x[k] - s.high[k], s.low[k] - x[k])
            if off > PRIMAL and off * off > worst * s.weight[f.head[k]]:
                out, worst, excess = k, off * off / s.weight[f.head[k]], off
        if out < 0:
            return OPTIMAL
        if f.updates[0] == MAX_UPDATES:
            return REFACTOR
        if s.counts[1] >= limit:
            return FAILED
        s.counts[1] += 1

        # The leaving quantity comes to rest at the end of its segment. It may enter again on another one.
        leaving, sign = f.head[out], 1.0 if x[out] > s.high[out] else -1.0
        if sign > 0 and first[leaving] < last[leaving]:
            s.place[leaving] += 1
        count = s.counts[0] + 1
        resting[count - 1] = leaving
        for k in range(rows):
            rho[k] = column[k] = s.flips[k] = 0.0
        rho[out] = sign
        solve_transposed(f, rho)
        for n in range(count - 1):
            alpha[n] = _dot(matrix, s.entries, f.position, resting[n], rho)
        alpha[count - 1] = sign
        chosen, step, flipped = _long_step(matrix, curves, s, f.position, count, excess, tolerance)
        if chosen < 0:
            return FAILED
        for n in range(count):
            s.price[resting[n]] += step * alpha[n]
        for k in range(rows):
            s.y[k] += step * rho[k]
        if flipped:
            solve(f, s.flips)
            for k in range(rows):
                x[k] += s.flips[k]

        entering = resting[chosen]
        if entering != leaving:
            _add(matrix, s.entries, f.position, entering, 1.0, column)
            solve(f, column)
            pivot = column[out]
            if f.updates[0] > 0 and abs(pivot - sign * alpha[chosen]) > 1e-6 * abs(pivot):
                return REFACTOR
            move, reach = (x[out] - point[s.place[leaving]]) / pivot, s.weight[leaving] / (pivot * pivot)
            for k in range(rows):
                if column[k] != 0.0:
                    x[k] -= move * column[k]
                    s.weight[f.head[k]] = max(s.weight[f.head[k]], column[k] * column[k] * reach)
            x[out], s.weight[entering] = point[s.place[entering]] + move, max(reach, 1.0)
            s.basic[leaving], s.basic[entering], resting[chosen] = False, True, leaving
            update(f, out, entering, column)
        if alpha[chosen] < 0:
            s.place[entering] -= 1
        s.low[out], s.high[out] = point[s.place[entering]], point[s.place[entering] + 1]


@compiled
def _long_step(
    matrix: Matrix, curves: Curves, s: State, position: Array, count: int, excess: float, tolerance: float
) -> tuple[int, float, bool]:
    """The ratio test: raise the leaving quantity's price while that still leaves it off its segment.

    A resting quantity whose price passes a slope flips to its next point. Of those that would pass together, within
    the tolerance, the largest pivot enters (Harris). Returns its index in `resting`, the step, and whether any flipped.
    """
    first, last, point, slope = curves
    alpha, gap, candidate, place = s.alpha, s.gap, s.candidate, s.place
    size, flipped = 0, False
    for n in range(count):
        j = s.resting[n]
        if alpha[n] > PIVOT and place[j] < last[j]:
            gap[n] = slope[place[j]] - s.price[j]
        elif alpha[n] < -PIVOT and place[j] > first[j]:
            gap[n] = s.price[j] - slope[place[j] - 1]
        else:
            continue
        candidate[size] = n
        size += 1
    while True:
        reach = np.inf
        for c in range(size):
            n = candidate[c]
            if max(gap[n], 0.0) + tolerance < reach * abs(alpha[n]):
                reach = (max(gap[n], 0.0) + tolerance) / abs(alpha[n])
        if reach == np.inf:
            return -1, 0.0, flipped
        chosen, largest = np.int64(-1), 0.0
        for c in range(size):
            n = candidate[c]
            if gap[n] <= reach * abs(alpha[n]):
                at = np.int64(place[s.resting[n]])
                excess -= alpha[n] * (point[at + 1 if alpha[n] > 0 else at - 1] - point[at])
                if abs(alpha[n]) > largest:
                    chosen, largest = np.int64(n), abs(alpha[n])
        if not excess > 0.5 * PRIMAL:
            return int(chosen), max(gap[chosen], 0.0) / largest, flipped
        for c in range(size):
            n = candidate[c]
            if gap[n] <= reach * abs(alpha[n]):
                j = s.resting[n]
                at = np.int64(place[j])
                if alpha[n] > 0:
                    to, gap[n] = at + 1, slope[at + 1] - s.price[j] if at + 1 < last[j] else np.inf
                else:
                    to, gap[n] = at - 1, s.price[j] - slope[at - 2] if at - 1 > first[j] else np.inf
                place[j] = to
                if n < count - 1:
                    _add(matrix, s.entries, position, j, point[at] - point[to], s.flips)
                    flipped = True


@compiled
def _mark(curves: Curves, s: State) -> None:
    first, last, _, slope = curves
    for j in range(len(s.basic)):
        at = np.int64(s.place[j])
        if s.basic[j] or first[j] == last[j]:
            s.mark[j] = slope[at] if first[j] < last[j] else 0.0
        elif first[j] < at < last[j]:
            s.mark[j] = 0.5 * (slope[at - 1] + slope[at])
        else:
            s.mark[j] = slope[at] - 1e-3 if at == first[j] else slope[at - 1] + 1e-3


@compiled
def _certified(matrix: Matrix, constant: Floats, curves: Curves, s: State, f: Factors, tolerance: float) -> bool:
    """Check the optimality conditions against the matrix itself, not its factors. Fills the values and prices."""
    first, last, point, slope = curves
    residual = s.column
    for j in range(len(s.basic)):
        s.value[j] = point[s.place[j]]
    for k in range(len(s.x)):
        s.value[f.head[k]] = s.x[k]
        residual[k], s.rho[k] = constant[matrix.expression[k]], s.y[f.position[k]]
    for j in range(len(s.basic)):
        price, size, at = 0.0, 0.0, np.int64(s.place[j])
        for p in range(matrix.first[j], matrix.first[j + 1]):
            residual[matrix.row[p]] += s.entries[p] * s.value[j]
            price += s.entries[p] * s.rho[matrix.row[p]]
            size += abs(s.entries[p])
        s.price[j], slack = price, tolerance * (100 + size)
        if at < last[j] and not price <= slope[at] + slack:
            return False
        left = at if s.basic[j] else at - 1
        if first[j] <= left < last[j] and not price >= slope[left] - slack:
            return False
    for k in range(len(residual)):  # noqa: SIM110 (numba has no generators)
        if not abs(residual[k]) < RESIDUAL:
            return False
    return True
