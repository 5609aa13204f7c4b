"""The restoration program (20) to (33): the AC equations made linear at a state, and the distance from the first one.

Network limits are soft, so a step may remove part of a violation, and no program is ever infeasible.
"""

from dataclasses import dataclass

import numpy as np

from acfr_cli.grid import flows
from acfr_cli.grid.arrays import ByPeriod, Floats, Ints
from acfr_cli.grid.horizon import Conditions
from acfr_cli.grid.limits import q_size
from acfr_cli.grid.operation import Operation
from acfr_cli.solvers.program import Layout, Program, Solution, indices
from acfr_cli.stages.settings import Settings

# A violation is measured in per unit of reactive power or flow; voltage and active output count more.
PENALTY = 1e4
V_WEIGHT, P_WEIGHT = 10.0, 10.0
V_REACH = 0.1  # per unit of voltage, at trust radius 1
V_DRAG = 2.0
STEP_FLOOR = 0.1  # of a unit's size: what k_p and k_q multiply where its output is smaller


@dataclass
class Task(Conditions):
    """Periods to restore: their conditions, and the outputs from which distance is measured."""

    pg: Floats
    qg: Floats


@dataclass
class Control(ByPeriod):
    """How far one step may go."""

    radius: Floats  # of the trust region
    drag: Floats  # a cost on the step itself, as a share of the cost of distance


class RestoreModel:
    """Only the `watched` branch ends have flow limits. Watching more of them adds expressions at the layout's end."""

    def __init__(self, settings: Settings, watched: Ints) -> None:
        self.settings, self.watched, network = settings, watched, settings.network
        self.ends = flows.branch_ends(network, watched)
        sizes = network.size[(network.size > 0) & np.isfinite(network.size)]
        self.p_reach = 2 * sizes.mean() if len(sizes) else 1.0  # at trust radius 1
        layout = self.layout = Layout()
        self.p_balance = layout.expressions(network.buses)  # (29): what each bus lacks
        self.q_balance = layout.expressions(network.buses)
        self.pg, self.qg = layout.variables(network.units), layout.variables(network.units)
        self.turn = layout.variables(network.buses, network.bus_rank, self.p_balance)  # Δθ
        self.vm = layout.variables(network.buses, network.bus_rank, self.q_balance)
        self.flows = layout.expressions(len(watched))  # (27), (28)

        row, column, _ = network.admittance
        self.jacobian = [
            layout.terms(balance.start + row, variable.start + column)
            for balance in (self.p_balance, self.q_balance)
            for variable in (self.turn, self.vm)
        ]
        layout.terms(self.p_balance.start + network.unit_bus, indices(self.pg), -1.0)
        layout.terms(self.q_balance.start + network.unit_bus, indices(self.qg), -1.0)
        near, far = self.ends.near, self.ends.far
        variables = [self.turn.start + near, self.turn.start + far, self.vm.start + near, self.vm.start + far]
        self.flow_terms = layout.terms(indices(self.flows), np.stack(variables))

    def program(self, task: Task, state: Operation, control: Control) -> Program:
        program = Program.blank(self.layout, len(task), varying=True)
        voltage = flows.phasors(state.vm, state.va)
        self._balance(program, task, state, voltage)
        self._flow_limits(program, state, voltage)
        self._unit_limits(program, task, state)
        self._distance(program, task, state, control)
        self._step_limits(program, state, control)
        return program

    def _balance(self, program: Program, task: Task, state: Operation, voltage: Floats) -> None:
        """(29). Any mismatch that the state has is carried along."""
        network = self.settings.network
        power, by_angle, by_size = flows.injection_sensitivities(network, voltage)
        for terms, values in zip(self.jacobian, (by_angle.real, by_size.real, by_angle.imag, by_size.imag), strict=True):
            program.values[:, terms] = values
        # Injections are quadratic in V, so ∂S/∂V V = 2 S.
        program.constant[:, self.p_balance] = task.pd - power.real
        program.constant[:, self.q_balance] = task.qd - power.imag
        program.bound(self.turn.start + network.reference, 0, 0)
        program.charge_outside(self.vm, network.vmin, network.vmax, PENALTY * V_WEIGHT)  # (30)

    def _flow_limits(self, program: Program, state: Operation, voltage: Floats) -> None:
        """(28), (33). An MVA limit is cut by the circle's tangent in the direction of the present flow."""
        power = flows.end_flows(self.ends, voltage)
        along = np.exp(-1j * np.angle(power)) if self.settings.rules.mva else 1.0
        by_angle, by_near, by_far = ((s * along).real for s in flows.end_sensitivities(self.ends, voltage))
        program.values[:, self.flow_terms] = np.hstack([by_angle, -by_angle, by_near, by_far])
        program.constant[:, self.flows] = -(power * along).real
        program.bound(self.flows)
        program.charge_outside(self.flows, -self.ends.rating, self.ends.rating, PENALTY)

    def _unit_limits(self, program: Program, task: Task, state: Operation) -> None:
        """(31), (32). A unit that is off, held or without a range has no freedom; the others' limits are soft."""
        settings, network, on = self.settings, self.settings.network, state.on
        movable, flexible = on & ~settings.held, on & (network.qmax > network.qmin)
        program.bound(self.pg, np.where(movable, -np.inf, task.pg * on), np.where(movable, np.inf, task.pg * on))
        program.charge_outside(self.pg, task.pmin, task.pmax, PENALTY * P_WEIGHT)
        program.bound(self.qg, np.where(flexible, -np.inf, state.qg), np.where(flexible, np.inf, state.qg))
        program.charge_outside(self.qg, network.qmin, network.qmax, PENALTY)

    def _distance(self, program: Program, task: Task, state: Operation, control: Control) -> None:
        """(20) to (24)."""
        settings, drag = self.settings, control.drag[:, None]
        program.charge_distance(self.pg, task.pg, settings.p_weight)
        program.charge_distance(self.qg, task.qg, settings.q_weight)
        if drag.any():
            program.charge_distance(self.pg, state.pg, drag * settings.p_weight)
            program.charge_distance(self.qg, state.qg, drag * settings.q_weight)

    def _step_limits(self, program: Program, state: Operation, control: Control) -> None:
        """The trust region, and (19) with a floor so that a unit at zero can move."""
        settings, radius = self.settings, control.radius[:, None]
        program.narrow(self.vm, state.vm, radius * V_REACH)
        program.narrow(self.pg, state.pg, radius * self.p_reach)
        for block, output, k, size in (
            (self.pg, state.pg, settings.k_p, settings.network.size),
            (self.qg, state.qg, settings.k_q, q_size(settings.network)),
        ):
            if k is not None:
                program.narrow(block, output, k * np.maximum(np.abs(output), STEP_FLOOR * size))

    def stepped(self, state: Operation, solution: Solution) -> Operation:
        """(23) to (26): the state that the program foresees."""
        result, value = state.copy(), solution.value
        result.pg[:], result.qg[:], result.vm[:] = value[:, self.pg], value[:, self.qg], value[:, self.vm]
        result.va += value[:, self.turn]
        return result

    def length(self, before: Operation, after: Operation) -> Floats:
        """The trust radius that a step needs."""
        voltage, output = np.abs(after.vm - before.vm).max(axis=1), np.abs(after.pg - before.pg).max(axis=1)
        return np.maximum(voltage / V_REACH, output / self.p_reach)
