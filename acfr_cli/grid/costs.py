"""Convex cost curves of the units."""

from dataclasses import dataclass

import numpy as np

from acfr_cli.grid.arrays import Bools, Floats, Ints
from acfr_cli.grid.case import COST, MODEL, NCOST, POLYNOMIAL, Case


@dataclass(frozen=True)
class Costs:
    """Cost an hour of a running unit at output p, per unit:

        constant + linear p + quadratic p² + Σ kink_rise max(0, p - kink_at)

    A piecewise curve goes on beyond its first and last point with the slopes it has there.
    """

    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_unit: Ints
    kink_at: Floats
    kink_rise: Floats

    @classmethod
    def from_case(cls, case: Case, units: int) -> "Costs":
        base = case.base_mva
        terms = np.zeros((units, 3))
        kinks: list[tuple[float, float, float]] = []
        for unit, row in enumerate([] if case.gencost is None else case.gencost):
            count = int(row[NCOST])
            if row[MODEL] == POLYNOMIAL:
                rising = row[COST : COST + count][::-1][:3]
                terms[unit, : len(rising)] = rising * base ** np.arange(len(rising))
                continue
            p, cost = row[COST : COST + 2 * count : 2] / base, row[COST + 1 : COST + 2 * count : 2]
            slopes = np.diff(cost) / np.diff(p) if count > 1 else np.zeros(1)
            terms[unit, :2] = cost[0] - slopes[0] * p[0], slopes[0]
            kinks += [(unit, at, rise) for at, rise in zip(p[1:-1], np.diff(slopes), strict=True) if rise > 0]
        owner, at, rise = np.array(kinks).reshape(-1, 3).T
        return cls(terms[:, 0], terms[:, 1], terms[:, 2], owner.astype(np.int64), at, rise)

    def hourly(self, pg: Floats, on: Bools) -> Floats:
        """Each period's cost an hour, on the true curves."""
        smooth = (self.constant + pg * (self.linear + pg * self.quadratic)) * on
        bends = np.maximum(pg[:, self.kink_unit] - self.kink_at, 0) * self.kink_rise * on[:, self.kink_unit]
        return smooth.sum(axis=1) + bends.sum(axis=1)
