"""What a stage hands to the next: the state of the network in each period."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from acfr_cli.grid.arrays import Array, Bools, ByPeriod, Floats, Ints
from acfr_cli.grid.network import Network

TRACED = 40


@dataclass
class Operation(ByPeriod):
    """Where a period is not solved, its numbers are only a guess to start from, and `reason` says why."""

    dispatched: Bools
    solved: Bools
    on: Bools
    pg: Floats
    qg: Floats
    vm: Floats
    va: Floats
    joined: Bools  # to the period before, in one of the dispatch's ramp windows
    inexact: Bools  # that window was cut short at a chunk's edge, which may cost something
    iterations: Ints  # restoration's steps
    rates: Floats  # the violation rate before the first step and after each, up to TRACED steps
    reason: Array  # of str
    cause: Array  # of str: the reason without its sizes, by which periods are counted; several are joined by "; "

    @classmethod
    def flat(cls, network: Network, on: Bools) -> Self:
        count, buses = len(on), (len(on), network.buses)
        return cls(
            np.ones(count, bool), np.ones(count, bool), on.copy(), np.zeros(on.shape), np.zeros(on.shape),
            np.ones(buses), np.zeros(buses), np.zeros(count, bool), np.zeros(count, bool), np.zeros(count, np.int64),
            np.zeros((count, TRACED + 1)), np.full(count, "", object), np.full(count, "", object),
        )  # fmt: skip

    def record_step(self, rows: Ints, rate: Floats, count: int = 1) -> None:
        self.iterations[rows] += count
        onward = np.arange(TRACED + 1) >= np.minimum(self.iterations[rows], TRACED)[:, None]
        self.rates[rows] = np.where(onward, rate[:, None], self.rates[rows])

    def give_up(self, period: int, cause: str, reason: str) -> None:
        """Mark a period as undispatched."""
        self.dispatched[period] = self.solved[period] = False
        self.cause[period], self.reason[period] = cause, reason
