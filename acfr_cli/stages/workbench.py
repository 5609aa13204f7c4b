"""What restoration keeps from one descent to the next on a run of periods."""

import numpy as np

from acfr_cli.grid.arrays import Bools, Floats, Ints
from acfr_cli.stages.restore_model import RestoreModel
from acfr_cli.stages.score import Task
from acfr_cli.stages.settings import Settings
from acfr_cli.stages.trust import Control
from acfr_cli.stages.windows import Chain

NEAR = 0.9  # a branch end that carries this share of its rating is watched


class Workbench:
    """The watched probes, the bases, and what each period's descents have learned."""

    def __init__(self, settings: Settings, task: Task) -> None:
        self.settings, self.likeness = settings, np.hstack([task.pg, task.qg])
        self.chain = Chain(task, settings.rules, settings.solver)
        self.model = RestoreModel(settings, np.zeros(0, np.int64))
        self.control = Control.fresh(settings, len(task))  # as each period's last descent left it
        self.strained = np.zeros(len(task), bool)  # its descent was long, or failed
        self.escaped = np.zeros(len(task), bool)  # its state goes back to a start other than a first power flow

    def learn(self, rows: Ints, other: "Workbench", donors: Ints) -> None:
        """Take over the curvature and the penalty that other periods' descents arrived at."""
        self.control[rows], self.strained[rows] = other.control[donors], True
        self.watch(other.model.flow_ends)
        self.watch_bends(self.control.bend[rows] > 0)
        self.chain.forget(rows)

    def watch(self, probes: Ints) -> None:
        if len(more := np.setdiff1d(probes, self.model.watched)):
            self.model = RestoreModel(self.settings, np.append(self.model.watched, more))

    def watch_bends(self, wanted: Bools) -> None:
        """By period, and by probe after those of the flows."""
        self.watch(2 * len(self.settings.network.rating) + np.flatnonzero(wanted.any(axis=0)))

    def watch_flows(self, loading: Floats) -> None:
        """Give flow limits to the ends that come near them. Under MW limits only the sending end can bind."""
        rating = np.tile(self.settings.network.rating, 2)
        near = loading > NEAR * rating
        if not self.settings.rules.mva:
            near &= loading >= np.roll(loading, len(rating) // 2, axis=1)
        self.watch(np.flatnonzero(near.any(axis=0)))
