"""The TPFSR loop (section 3): an LP step, a power flow, and a test of the step, until each window is done."""

from dataclasses import dataclass

import numpy as np

from acfr_cli.grid import flows, limits
from acfr_cli.grid.arrays import Bools, ByPeriod, Floats, Ints
from acfr_cli.grid.operation import TRACED, Operation
from acfr_cli.solvers.program import Solution
from acfr_cli.stages.powerflow import power_flow
from acfr_cli.stages.restore_model import P_WEIGHT, PENALTY, V_WEIGHT, Control, RestoreModel, Task
from acfr_cli.stages.settings import Settings
from acfr_cli.stages.windows import SLACK, Chain
import os
E=lambda k,v: float(os.environ.get(k,v))
NEAR = 0.9  # a branch end that carries this share of its rating is watched
CLOSE = E("CLOSE",3e-3)  # a gain below this share of the distance is not worth a step
FIRST_DRAG = E("DRAG",0.03)
DEBUG=E("DEBUG",-1)


@dataclass
class Score(ByPeriod):
    """A state's standing within its own period, ramps aside."""

    feasible: Bools
    violation: Floats
    distance: Floats
    rate: Floats
    loading: Floats  # by branch end


def score(settings: Settings, task: Task, state: Operation, loading: Floats | None = None) -> Score:
    network = settings.network
    if loading is None:
        power = flows.end_flows(flows.branch_ends(network), flows.phasors(state.vm, state.va))
        loading = limits.loading(settings.rules, power)
    checks = limits.period_checks(network, settings.rules, task, state, loading)
    excess = {kind: check.excess for kind, check in checks.items()}
    total = {kind: amount.sum(axis=1) for kind, amount in excess.items()}
    return Score(
        state.solved & np.all([(excess[kind] <= check.tolerance).all(axis=1) for kind, check in checks.items()], axis=0),
        V_WEIGHT * total["voltage"] + P_WEIGHT * total["gen_p"] + total["gen_q"] + total["branch"],
        moved(settings, task, state),
        limits.violation_rate(network, excess),
        loading,
    )


def moved(settings: Settings, origin: Task | Operation, state: Operation) -> Floats:
    """(20)."""
    return (np.abs(state.pg - origin.pg) * settings.p_weight + np.abs(state.qg - origin.qg) * settings.q_weight).sum(axis=1)


class Restorer:
    """Steps on a run of periods. It keeps the watched branch ends and the bases from one call to the next."""

    def __init__(self, settings: Settings, periods: int) -> None:
        self.settings = settings
        self.chain = Chain(periods, settings.rules, settings.solver, PENALTY * P_WEIGHT)
        self.frozen = np.zeros(periods, bool)
        self.model = RestoreModel(settings, np.zeros(0, np.int64))

    def watch(self, loading: Floats) -> None:
        """Give flow limits to the ends that come near them. Under MW limits only the sending end can bind."""
        rating = np.tile(self.settings.network.rating, 2)
        near = loading > NEAR * rating
        if not self.settings.rules.mva:
            near &= loading >= np.roll(loading, len(rating) // 2, axis=1)
        if len(more := np.setdiff1d(np.flatnonzero(near.any(axis=0)), self.model.watched)):
            self.model = RestoreModel(self.settings, np.append(self.model.watched, more))

    def descend(self, task: Task, state: Operation, active: Bools, linked: Bools | None = None, loose: Bools | None = None) -> None:
        """Restore the `active` periods of `state` in place.

        A `linked` period keeps the ramps from the one before. A `loose` neighbour is drawn in as soon as a ramp to it
        binds, and any other only when that ramp stands in the way of feasibility.
        """
        settings, chain, count = self.settings, self.chain, len(state)
        if not active.any():
            return
        active = active.copy()
        binding = chain.binding(state.on, np.zeros(count, bool) if linked is None else linked)
        chain.split(np.ones(count, bool))
        likeness = np.hstack([task.pg, task.qg, state.vm * 5])
        now = score(settings, task, state)
        control = Control(np.full(count, E("R0",1.0)), np.zeros(count))
        steps, worth = np.zeros(count, np.int64), np.full(count, np.inf)
        best, best_score = state.copy(), now.copy()
        has_best = np.ones(count, bool)
        while active.any():
            self.watch(now.loading[active])
            window_before, was_active = chain.window, active.copy()
            rows, solution = self._plan(task, state, control, active, binding, likeness, loose)
            model, here, part = self.model, state[rows], task[rows]
            window = np.unique(chain.window[rows], return_inverse=True)[1]

            def total(values: Floats, window: Ints = window) -> Floats:
                return np.bincount(window, values)[window]

            regrouped = total((np.bincount(window_before)[window_before][rows] != np.bincount(window)[window]) | ~was_active[rows]) > 0
            worth[rows[regrouped]], has_best[rows[regrouped]] = np.inf, False
            steps[rows[regrouped]] = np.minimum(steps[rows[regrouped]], settings.max_iterations // 2)

            plan = model.stepped(here, solution)
            planned = np.zeros((len(rows), now.loading.shape[1]))
            planned[:, model.watched] = np.abs(solution.value[:, model.flows])
            foreseen = score(settings, part, plan, planned)
            pg = state.pg.copy()
            pg[rows] = plan.pg
            low, high = self._room(part, pg, rows, binding)
            trial = power_flow(settings, part, plan, low, high)
            reached = score(settings, part, trial)

            def ramps(output: Floats, rows: Ints = rows) -> tuple[Floats, Floats]:
                """Each row's summed and largest overstep: from the period before, and into a next one that is elsewhere."""
                if not binding.any():
                    return np.zeros(len(rows)), np.zeros(len(rows))
                pg = state.pg.copy()
                pg[rows] = output
                over, apart = chain.overstep(pg, binding), ~np.roll(chain.joined, -1)
                both = np.hstack([over[rows], (np.roll(over, -1, axis=0) * apart[:, None])[rows]])
                return both.sum(axis=1), both.max(axis=1)

            allowed = limits.OUTPUT_MW / settings.network.base_mva
            (r0, m0), (r1, _), (r2, m2) = ramps(here.pg), ramps(plan.pg), ramps(trial.pg)
            v0, v1, v2 = (total(s.violation + P_WEIGHT * r) for s, r in ((now[rows], r0), (foreseen, r1), (reached, r2)))
            d0, d1, d2 = total(now.distance[rows]), total(foreseen.distance), total(reached.distance)
            was_ok = total(~now.feasible[rows] | (m0 > allowed)) == 0
            is_ok = total(~reached.feasible | (m2 > allowed)) == 0
            solved = total(~trial.solved | ~solution.solved) == 0
            size = total(moved(settings, here, plan))
            length = model.length(here, plan)
            longest = np.zeros(window.max() + 1)
            np.maximum.at(longest, window, length)
            length, confined = longest[window], total(length > 0.99 * control.radius[rows]) > 0

            errors = np.hstack([trial.pg - plan.pg, trial.qg - plan.qg, trial.vm - plan.vm, (reached.loading - planned)[:, model.watched] * np.sign(solution.value[:, model.flows])])
            prices = np.hstack([solution.price[:, b] for b in (model.pg, model.qg, model.vm, model.flows)])
            loss = total((prices * errors).sum(axis=1))
            noise = total((np.abs(prices * errors)).sum(axis=1))
            loss = loss + E("KAPPA",0.1) * noise
            gain = np.where(np.isinf(worth[rows]), np.inf, 0)
            gain = total(gain) + total(np.where(np.isinf(worth[rows]), 0, worth[rows])) - d1

            short = v1 > 1e-7 + 1e-4 * v0   # the LP itself cannot reach feasibility
            fall = (v0 - v2) / np.maximum(v0 - v1, 1e-300)
            modest = v2 < E("MODEST",0.3) * size
            accept = solved & np.where(short, fall > 0.02, (v2 < 0.8 * v0) | (modest & (loss < gain)) | (is_ok & (~was_ok | (d2 < d0))))
            quality = np.where(short, fall, np.where(np.isinf(gain), fall, np.where(gain > 0, 1 - loss / np.maximum(gain, 1e-300), fall)))
            settling = total(control.drag[rows]) > 0
            radius = control.radius[rows]
            radius = np.where(~accept, E("SH0",0.3) * length, np.where(quality < E("QLO",0.4), E("SH1",0.5) * length, np.where(confined & (quality > E("QHI",0.7)), 2 * radius, radius)))
            control.radius[rows] = np.clip(radius, 1e-7, 4)
            steps[rows] += 1
            late = total(steps[rows] >= 0.75 * settings.max_iterations) > 0
            small = ~short & ((np.abs(gain) < CLOSE * d1) | (accept & ~confined & (noise < E("NOISE",3) * CLOSE * d1)))
            control.drag[rows] = np.where(settling, np.minimum(control.drag[rows] * 3 + FIRST_DRAG * (control.drag[rows] == 0), 10), np.where(small | late, FIRST_DRAG, 0))
            if DEBUG >= 0:
                for k in np.flatnonzero(rows == DEBUG):
                    print(f"{steps[rows[k]]} w{(window==window[k]).sum()} v {v0[k]:.2e} {v1[k]:.2e} {v2[k]:.2e} d {d0[k]:.5f} {d1[k]:.5f} {d2[k]:.5f} gain {gain[k]:.2e} loss {loss[k]:.2e} noise {noise[k]:.2e} len {length[k]:.2e} conf {confined[k]:d} acc {accept[k]:d} solved {solved[k]:d} ok {is_ok[k]:d} drag {control.drag[rows[k]]:.2f}")

            trial.iterations += 1
            trial.rates[:] = np.where(np.arange(TRACED + 1) >= np.minimum(trial.iterations, TRACED)[:, None], reached.rate[:, None], trial.rates)
            state.iterations[rows] += 1
            state[rows[accept]], now[rows[accept]] = trial[accept], reached[accept]
            worth[rows[accept]] = np.where(short, np.inf, (d1 + loss) / total(np.ones(len(rows))))[accept]
            ok = np.where(accept, is_ok, was_ok)

            kept = has_best[rows]
            best_ok = total(~best_score.feasible[rows]) == 0
            better = accept & (~kept | np.where(best_ok, is_ok & (d2 < total(best_score.distance[rows])), is_ok | (v2 < total(best_score.violation[rows]))))
            reached.violation += P_WEIGHT * r2
            reached.feasible &= m2 <= allowed
            best[rows[better]], best_score[rows[better]], has_best[rows[better]] = trial[better], reached[better], True

            finished = ok & (settling | (small & (d2 < d1 * (1 + CLOSE))))
            stalled = ~ok & ((v0 - v1 <= settings.delta) | (short & (v0 - v1 < 1e-3 * v0) & ~(confined & accept & (quality > 0.7))))
            over = finished | stalled | (total(steps[rows] >= settings.max_iterations) > 0)
            back = rows[over & ~ok & has_best[rows]]
            best.iterations[back] = state.iterations[back]
            state[back], now[back] = best[back], best_score[back]
            active[rows[over]] = False

    def _plan(
        self, task: Task, state: Operation, control: Control, active: Bools, binding: Bools, likeness: Floats, loose: Bools | None
    ) -> tuple[Ints, Solution]:
        """Solve the active periods' programs, joining windows and widening `active` until the ramps are met."""
        chain, model = self.chain, self.model
        solution, pg, todo = Solution.empty(len(state), model.layout.size), state.pg.copy(), active.copy()
        while todo.any():
            rows = np.flatnonzero(todo)
            program = model.program(task[rows], state[rows], control[rows])
            chain.tie_to_fixed(program, model.pg, rows, state.pg, binding, ~active)
            solution[rows] = found = chain.solve(program, model.pg, rows, binding, likeness)
            if loose is None:
                break
            pg[rows[found.solved]] = found.value[found.solved, model.pg]
            before = np.roll(active, 1)
            broken = (chain.overstep(pg, binding) > SLACK).any(axis=1)
            tight = chain.overstep(pg, binding, SLACK) > 0
            pull = np.abs(solution.price[:, model.pg][:, chain.units]) * active[:, None]
            pull = (np.maximum(pull, np.roll(pull, 1, axis=0)) * tight).max(axis=1, initial=0)
            willing = np.where(active, np.roll(loose, 1), loose)
            join = np.where(active & before, broken, (active != before) & (broken | (pull > np.where(willing, 1.01, 0.01 * PENALTY))))
            join &= ~chain.joined & ~self.frozen & ~np.roll(self.frozen, 1)
            chain.joined |= join
            todo = chain.whole(join)
            control.radius[todo] = np.maximum(control.radius[todo], 0.05)
            active |= todo
        rows = np.flatnonzero(active)
        return rows, solution[rows]

    def _room(self, task: Task, pg: Floats, rows: Ints, binding: Bools) -> tuple[Floats, Floats]:
        """The outputs within which a step's change in losses is shared: inside the units' limits and ramps."""
        low, high, units = task.pmin.copy(), task.pmax.copy(), self.chain.units
        if binding.any():
            low_1, high_1, low_2, high_2 = (limit[rows] for limit in self.chain.reach(pg, binding))
            low[:, units] = np.maximum(low[:, units], np.maximum(low_1, low_2))
            high[:, units] = np.minimum(high[:, units], np.minimum(high_1, high_2))
        return low, high
