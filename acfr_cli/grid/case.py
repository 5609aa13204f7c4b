"""A network as it was read: MATPOWER's tables, in MW, MVAr and degrees, with the user's names."""

from dataclasses import dataclass, field

import numpy as np

from acfr_cli.grid.arrays import Floats, Ints

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
DC_FROM, DC_TO, DC_STATUS, DC_PF, DC_PT, DC_QF, DC_QT, DC_VF, DC_VT, DC_PMIN, DC_PMAX = range(11)
DC_QMINF, DC_QMAXF, DC_QMINT, DC_QMAXT, DC_LOSS0, DC_LOSS1 = range(11, 17)
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class Case:
    """Every network format is read into this. Rows keep the file's order, out-of-service ones included.

    A tuple of names is empty where the file has none, and otherwise has an entry a row.
    """

    base_mva: float
    bus: Floats  # 13 columns
    gen: Floats  # 10 columns
    branch: Floats  # 13 columns
    gencost: Floats | None = None  # a row a unit: convex, and piecewise or of degree 2 at most
    dcline: Floats = field(default_factory=lambda: np.zeros((0, 17)))
    gen_names: tuple[str, ...] = ()
    bus_names: tuple[str, ...] = ()
    branch_names: tuple[str, ...] = ()
    dcline_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what the reader dropped or assumed, and what the models ignore

    def bus_rows(self, numbers: Floats) -> Ints:
        """The row of each bus number."""
        order = np.argsort(self.bus[:, BUS_I])
        return order[np.searchsorted(self.bus[:, BUS_I], numbers, sorter=order)]

    @property
    def gen_labels(self) -> tuple[str, ...]:
        """Each unit's name, or its 1-based row."""
        return self.gen_names or tuple(str(row + 1) for row in range(len(self.gen)))
