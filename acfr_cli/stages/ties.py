"""How restoration keeps the ramps (34), (35) between the periods that it moves and their neighbours.

A moving period *follows* a fixed neighbour: the ramp is a limit on its own output. Two moving periods whose plans
break a ramp are joined into a window. On a large network a window is dear, so there the one that has moved
less follows the plan of the other; if that stands in the way of feasibility they swap, and only if that fails too
are they joined.
"""

import numpy as np

from acfr_cli.grid.arrays import Bools, Floats
from acfr_cli.stages.windows import SLACK, Chain

CHEAP_WINDOW, LARGEST_WINDOW = 1500, 5000  # buses times periods


class Ties:
    """Arrays are by period, and describe the step into it from the one before."""

    def __init__(self, chain: Chain, buses: int, binding: Bools, loose: Bools, frozen: Bools, distance: Floats) -> None:
        """A `loose` neighbour is drawn in once a ramp to it binds, any other only when needed, a `frozen` one never."""
        self.chain, self.buses, self.binding, self.loose = chain, buses, binding, loose
        self.later_leads = distance > np.roll(distance, 1)
        self.open = ~frozen & ~np.roll(frozen, 1)
        self.later_follows, self.earlier_follows, self.swapped = np.zeros((3, len(loose)), bool)

    def followers(self, active: Bools) -> tuple[Bools, Bools]:
        """For each step, whether its later period follows the earlier, and whether its earlier follows the later."""
        apart, earlier = ~self.chain.joined, np.roll(active, 1)
        return apart & active & (self.later_follows | ~earlier), apart & earlier & (self.earlier_follows | ~active)

    def revise(self, pg: Floats, strained: Bools, active: Bools, solved: Bools) -> tuple[Bools, Bools]:
        """Tie more closely where the planned outputs `pg` call for it.

        A `strained` unit would gain much from moving further, and the `solved` periods are those just planned.
        Returns the periods whose window or role has changed, and all that must be planned again.
        """
        chain, earlier = self.chain, np.roll(active, 1)
        later_follows, earlier_follows = self.followers(active)
        tight = (chain.overstep(pg, self.binding, SLACK) > 0) & (self.open & ~chain.joined)[:, None]
        beyond = (chain.overstep(pg, self.binding) > SLACK) & tight
        broken = beyond.any(axis=1)
        # A follower that is beyond a ramp has either not yet seen its leader's new plan, or cannot follow it.
        later_lags, earlier_lags = broken & later_follows & np.roll(solved, 1), broken & earlier_follows & solved
        hard = strained[:, chain.units]
        needed = later_follows & ~later_lags & (broken | (tight & hard).any(axis=1))
        needed |= earlier_follows & ~earlier_lags & (broken | (tight & np.roll(hard, 1, axis=0)).any(axis=1))
        untied = broken & active & earlier & ~later_follows & ~earlier_follows
        willing = (active != earlier) & tight.any(axis=1) & np.where(active, np.roll(self.loose, 1), self.loose)

        join = self._fitting(untied | willing | needed, CHEAP_WINDOW)
        join |= self._fitting(join | (needed & self.swapped), LARGEST_WINDOW)
        swap, untied = needed & ~join & ~self.swapped, untied & ~join
        self.later_follows = np.where(swap, earlier_follows, self.later_follows | (untied & ~self.later_leads))
        self.earlier_follows = np.where(swap, later_follows, self.earlier_follows | (untied & self.later_leads))
        self.swapped |= swap
        chain.joined |= join
        changed = chain.whole(join | swap | np.roll(swap, -1))
        later_lags, earlier_lags = later_lags | (untied & ~self.later_leads), earlier_lags | (untied & self.later_leads)
        return changed, changed | chain.whole(later_lags | np.roll(earlier_lags, -1))

    def _fitting(self, steps: Bools, size: int) -> Bools:
        """Those of the steps that, all joined, make no window larger than `size`."""
        window = np.cumsum(~(self.chain.joined | steps))
        return steps & (np.bincount(window)[window] * self.buses <= size)
