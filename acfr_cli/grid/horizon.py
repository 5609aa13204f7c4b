"""What changes from period to period: kept compact for the whole study, and spread out a chunk at a time."""

from dataclasses import dataclass

import numpy as np

from acfr_cli.grid.arrays import Array, Bools, ByPeriod, Floats, Ints
from acfr_cli.grid.network import Network


@dataclass(frozen=True)
class Profile:
    """A value by period and element: `base[e] * table[t, column[e]]`, or just `base[e]` where the column is -1."""

    base: Floats
    column: Ints
    table: Floats

    @classmethod
    def constant(cls, values: Array, periods: int) -> "Profile":
        return cls(np.asarray(values, float), np.full(len(values), -1), np.zeros((periods, 0)))

    def __getitem__(self, periods: slice) -> Floats:
        table = self.table[periods]
        return np.hstack([table, np.ones((len(table), 1))]).take(self.column, axis=1) * self.base


@dataclass
class Conditions(ByPeriod):
    """Some periods' loads and unit limits, in per unit. The limits are those that hold if the unit is on."""

    pd: Floats
    qd: Floats
    on: Bools
    pmin: Floats
    pmax: Floats
    schedule: Floats  # the imported dispatch; zeros if there is none


@dataclass(frozen=True)
class Horizon:
    """The study's series, in MW and MVAr, by the case's rows."""

    hours: float  # the length of a period
    pd: Profile  # by bus
    qd: Profile
    on: Profile  # by generator: 0 or 1
    pmin: Profile
    pmax: Profile
    schedule: Profile
    transfer: Profile  # by HVDC link: MW sent
    ramp_up: Floats  # by generator: MW a period, infinite where there is no limit
    ramp_down: Floats

    def __len__(self) -> int:
        return len(self.pd.table)

    def conditions(self, network: Network, periods: slice) -> Conditions:
        base = network.base_mva
        sent = self.transfer[periods] / base * network.link_closed
        arriving = (sent * (1 - network.link_loss[:, 1]) - network.link_loss[:, 0]) * network.link_closed
        in_service = np.tile(network.link_closed, (len(sent), 2))

        def with_terminals(mw: Floats) -> Floats:
            return np.hstack([mw / base, -sent, arriving])

        pmax = with_terminals(self.pmax[periods])
        return Conditions(
            pd=self.pd[periods] * network.live / base,
            qd=self.qd[periods] * network.live / base,
            on=np.hstack([self.on[periods] > 0, in_service]) & network.live[network.unit_bus],
            pmin=np.minimum(with_terminals(self.pmin[periods]), pmax),
            pmax=pmax,
            schedule=with_terminals(self.schedule[periods]),
        )
