"""Step control for the restoration loop: which steps to take, how far the next may go, and when to stop.

The *merit* of a state is its distance plus a penalty times its violation. A step is taken if the merit falls.
But every long step lands slightly outside the limits that it aimed at, which the penalty overrates. So a step with
small errors is also judged by its *worth*: the program's optimum, plus the errors at the program's own prices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acfr_cli.grid.arrays import Bools, ByPeriod, Floats, Ints
from acfr_cli.stages.settings import Settings

FIRST_PENALTY, LAST_PENALTY = 1e2, 1e4
CLOSE = 6e-3  # a gain below this share of the distance is not worth a step
FIRST_DRAG, LAST_DRAG = 0.03, 10.0
SLOW = 0.02  # a step that gains less than this share of the violation is a stall


@dataclass
class Control(ByPeriod):
    steps: Ints  # in this attempt
    radius: Floats  # of the trust region
    penalty: Floats
    drag: Floats  # a cost on the step itself. Once there is no more to gain it grows, until steps only correct errors
    worth: Floats  # of the present state
    floor: Floats  # the least violation that a program has foreseen at the last penalty
    bend: Floats  # by probe: see `curvature`
    grain: Floats

    @classmethod
    def fresh(cls, settings: Settings, periods: int) -> "Control":
        radius, penalty, drag, worth, floor, grain = np.outer(
            [1, FIRST_PENALTY, 0, np.inf, np.inf, 1], np.ones(periods)
        )
        bend = np.zeros((periods, 4 * len(settings.network.rating)))
        return cls(np.zeros(periods, np.int64), radius, penalty, drag, worth, floor, bend, grain)


class Standing(NamedTuple):
    """Sums over a window, repeated for each of its periods."""

    feasible: Bools
    violation: Floats
    distance: Floats


class Step(NamedTuple):
    """A step of a window, repeated for each of its periods."""

    periods: Floats
    before: Standing
    foreseen: Standing  # by the program
    reached: Standing  # after the power flow
    sound: Bools  # the program and the power flow were solved
    size: Floats  # as a distance
    length: Floats  # as a trust radius
    loss: Floats  # the errors of the linear model, at its prices
    noise: Floats  # the same, without signs
    expected: Floats  # the loss that the curvature costs foresaw


def judge(settings: Settings, control: Control, step: Step) -> tuple[Bools, Bools]:
    """Whether to take the step, and whether to stop. Updates `control`, whose rows agree within a window."""
    before, foreseen, reached = step.before, step.foreseen, step.reached
    merit, aim, outcome = (s.distance + control.penalty * s.violation for s in (before, foreseen, reached))
    gain, loss = np.minimum(control.worth * step.periods, merit) - aim, step.loss + 0.1 * step.noise
    fall = (merit - outcome) / np.maximum(merit - aim - step.expected, 1e-300)
    accurate = reached.violation - foreseen.violation < 0.3 * step.size
    take = step.sound & ((fall > 0.02) | (accurate & (loss < gain)) | (reached.feasible & ~before.feasible))
    feasible = np.where(take, reached.feasible, before.feasible)

    quality = (gain - loss) / np.maximum(gain - step.expected, 1e-300)
    quality = np.where(np.isfinite(control.worth) & (gain > step.expected), quality, fall)
    quality[loss < 1.5 * step.expected] = 1
    confined = step.length > 0.99 * control.radius
    radius = np.select(
        [~take, quality < 0.2, confined & (quality > 0.6)],
        [0.3 * step.length, 0.5 * step.length, 2 * control.radius],
        control.radius,
    )
    growing, control.radius = radius > control.radius, np.clip(radius, 1e-7, 4)

    cure = before.violation - foreseen.violation
    short = foreseen.violation > 1e-7 + 1e-4 * before.violation  # the program itself does not reach feasibility
    weak = short & ((cure < 0.1 * before.violation) | ~confined) & (control.penalty < LAST_PENALTY)
    control.penalty = control.penalty * np.where(weak, 10, 1)
    control.worth = np.where(weak, np.inf, np.where(take, (aim + loss) / step.periods, control.worth))
    at_floor = (foreseen.violation > (1 - SLOW) * control.floor) & (cure < 0.3 * before.violation)
    control.floor = np.where(
        weak | (control.penalty < LAST_PENALTY), np.inf, np.minimum(control.floor, foreseen.violation)
    )
    slow = short & ~growing & (at_floor | (cure < 0.1 * SLOW * before.violation))
    futile = (cure <= settings.delta) & (~weak | (cure > 1e-9))
    stalled = ~feasible & (futile | (slow & ~weak))

    enough = CLOSE * foreseen.distance
    spent = (np.abs(gain) < enough) & (np.abs(loss) < 3 * enough)
    close = ~short & (spent | (take & ~confined & (step.noise < 3 * enough)))
    settling = control.drag > 0
    finished = feasible & (settling | (close & (reached.distance < foreseen.distance + enough)))
    control.steps = control.steps + 1
    late = control.steps >= 0.75 * settings.max_iterations
    control.drag = np.where(settling, np.minimum(3 * control.drag, LAST_DRAG), np.where(close | late, FIRST_DRAG, 0))
    return take, finished | stalled | (control.steps >= settings.max_iterations)
