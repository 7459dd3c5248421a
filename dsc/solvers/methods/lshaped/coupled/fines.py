"""What each scenario is fined for passing its budgets, and rewarded for staying below them."""

import numpy as np

from dsc.arrays import Floats, Mask
from dsc.solvers.methods.lshaped.coupled.budgets import Orders

_SPREAD = 4.0  # by which a scenario's price of a loss may differ from the master's, either way
_FIRST_FINE = 1 / 16  # for a loss that the master gives away, of what its size is worth
_SLIGHT = 1e-3  # of what all budgets are worth. A loss that is worth less earns no reward
_MARGIN = 1e-3  # of a loss's size, at most


class Fines:
    """They lie around the master's prices, so that what it asks for is neither free nor forced."""

    def __init__(self, shares: Floats, weights: Floats, sizes: Floats, cost: float, chances: Floats) -> None:
        """`shares` is measure by budget: what the measure gains if that budget grows by one in every scenario."""
        self._shares, self._sizes, self._cost, self._chances = shares, sizes, cost, chances[:, None]
        # What the goal itself minimises takes up the strain, so that plans tend to keep to the limits.
        wanted = weights @ shares * sizes
        self._spreads = np.where((wanted > 0) & (wanted == wanted.max(initial=0)), 1.0, _SPREAD)
        self._least = np.zeros(len(sizes))  # for losses that have no price
        self._margins = np.zeros(len(sizes))  # by which budgets are cut
        self._with_margins = True

    def orders(self, budgets: Floats, worth: Floats, prices: Floats) -> Orders:
        """`worth` is what one more of each budget would save the master, and `prices` are those of the measures."""
        own = np.divide(worth, self._chances, out=np.zeros(worth.shape), where=self._chances > 0)
        usual, rewards = prices @ self._shares, own / self._spreads
        fines = np.where(usual > 0, self._spreads * np.maximum(own, usual), self._least)
        largest = fines.max(axis=1, keepdims=True, initial=0)
        largest[largest == 0] = 1.0
        rewards = np.where(np.isclose(rewards, fines, rtol=1e-9, atol=0), fines, np.minimum(rewards, fines))
        # Or no cut would ever be free of that loss, and so prove that the limits on the others cannot be kept.
        rewards[fines * self._sizes < _SLIGHT * (fines @ self._sizes)[:, None]] = 0.0
        return Orders(budgets - self._margins * self._with_margins, rewards / largest, fines / largest)

    def after_pass(self, *, cut_off: bool) -> None:
        """A margin can keep a pass from cutting its proposal off, and the next then does without."""
        self._with_margins = cut_off or not self._with_margins

    def raise_where_free(self, passed: Mask, prices: Floats) -> None:
        """A limit that the master thinks is free has no price, so plans would go on passing it."""
        grown = np.maximum(_SPREAD * self._least, _FIRST_FINE * self._cost / self._sizes)
        self._least = np.where(passed & (prices @ self._shares <= 0), grown, self._least)

    def aim_inside(self, excesses: Floats) -> None:
        """Passes tend to approach a limit from outside. Where no mix keeps to it, the next aims as far inside."""
        shares = self._shares
        lowered = np.divide(excesses[:, None], shares, out=np.zeros(shares.shape), where=shares > 0).max(axis=0)
        self._margins = np.minimum(np.maximum(lowered, 2 * self._margins * (lowered > 0)), _MARGIN * self._sizes)
