"""Solve a batch of programs with the study's solver."""

import numpy as np

from acfr_cli.grid.arrays import Floats, Ints
from acfr_cli.solvers import curves, factor, highs, itinerary, warm
from acfr_cli.solvers.program import Basis, Program, Solution

HIGHS = "highs"
LARGEST_WARM = 40_000  # rows; beyond this HiGHS's sparse updates beat the dense ones of the warm kernel
STATS = {}


def solve(program: Program, solver: str, basis: Basis | None = None, likeness: Floats | None = None) -> Solution:
    """Solve every period of the batch, starting from `basis` where it is known, and leave the new bases there.

    A period with no basis borrows that of the most similar one, by the rows of `likeness`, or else of the one before.
    """
    solution = Solution.empty(len(program), program.layout.size)
    if solver == HIGHS:
        basis = Basis.unknown(len(program), program.layout.size) if basis is None else basis
        _simplex(program, basis, solution, *itinerary.plan(basis.known, likeness))
    for t in np.flatnonzero(~solution.solved):
        from acfr_cli.solvers import conic  # slow to import, and rarely needed
        STATS['conic']=STATS.get('conic',0)+1

        row = slice(t, t + 1)
        solution[row] = conic.solve(program[row], "clarabel" if solver == HIGHS else solver)
    return solution


def _simplex(program: Program, basis: Basis, solution: Solution, periods: Ints, donors: Ints) -> None:
    import time
    matrix = program.layout.matrix
    numbers, room = curves.unpack(program)
    state, factors = warm.allocate(matrix), factor.allocate(matrix)
    rows = len(matrix.expression)
    budget = 200 + rows if rows <= LARGEST_WARM else 0
    bases, solutions = (basis.known, basis.basic, basis.price), (solution.solved, solution.value, solution.price)
    done = 0
    t0=time.thread_time(); th=0
    while (done := warm.solve_from(done, periods, donors, budget, matrix, numbers, room, state, factors, bases, solutions)) < len(periods):
        t1=time.thread_time()
        t, donor = periods[done], donors[done]
        warm.fill_matrix(matrix, numbers.values[t if len(numbers.values) > 1 else 0], state.entries)
        curves.trace(numbers, t, room)
        for start in ([basis[donor : donor + 1]] if basis.known[donor] else []) + [None]:
            k='highs_cold' if start is None else 'highs_warm'; STATS[k]=STATS.get(k,0)+1
            if found := highs.solve(matrix, state.entries, numbers.constant[t], room, start):
                solution[t : t + 1], basis[t : t + 1] = found
                break
        done += 1
        th+=time.thread_time()-t1
    for k,v in dict(t_highs=th,t_warm=time.thread_time()-t0-th,lps=len(periods),pivots=int(state.counts[1]),calls=1).items(): STATS[k]=STATS.get(k,0)+v
    STATS['rows']=rows; STATS['nnz']=len(matrix.row); STATS['lu']=int(factors.l_first[-1])+int(factors.u_first[-1])
