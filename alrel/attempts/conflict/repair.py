"""Finds few limits that must give way for a model to be feasible. problem/limits.py describes the arrays.

The fewest are hard to find. The least sum of relative moves is a smooth problem whose solution moves few limits.
Reweighting it, and trying single limits, then lowers the count.
"""

from typing import NamedTuple

import numpy as np

from alrel._types import Mask, Vector
from alrel.attempts.conflict.variants import Variants
from alrel.problem.elastic import Elastic
from alrel.problem.limits import LOWER, UPPER, excesses, given_weights, is_row, limits_of, pressures
from alrel.result import SOLVED, Status

# Against 1 for an inequality or a bound. An equation in one variable is more likely a specification than a law.
SETTING_PRICE, EQUATION_PRICE = 100.0, 200.0
BOUND_SHARE = 0.5  # of its size: where a row or a bound would do equally, the row gives way
ZERO_SHARE = 1 / 30  # of the typical size, for a bound or an equation at zero. Those are mostly signs and balances.
TIE_BREAK, STRIDE = 0.05, 0.618034  # costs differ by up to this much, since equal limits would share a move
FEW, SMALL_MODEL = 10, 2000  # limits that move; and rows and variables
FIRST_SHARE, CONCENTRATED, MOST_ADDITIONS = 1e-2, 0.8, 3
NOISE = 1e-6  # of the largest leverage
LEFT_OVER = {Status.OPTIMAL: 1e-7, Status.ACCEPTABLE: 1e-5}  # what the barrier leaves of a move that is not needed
MOST_REWEIGHTINGS, WORTH_ANOTHER = 3, 0.5
MOST_TRIALS, ALMOST_FREE = 6, 1e-3


class Relaxation(NamedTuple):
    x: Vector
    moves: Vector  # outward, in the user's units; zero where a limit holds
    leverage: Vector  # what a move of each limit by its size would save in costs
    is_least: bool  # otherwise the search has stalled at a feasible point

    @property
    def is_moved(self) -> Mask:
        return self.moves > 0

    @property
    def length(self) -> int:
        return int(np.count_nonzero(self.moves))


class RepairSearch:
    def __init__(self, variants: Variants, x: Vector, forces: Vector) -> None:
        """`forces` are those of a certificate at x, as Evidence.pressures has them."""
        self.variants, self.model, self.log, self.x = variants, variants.model, variants.progress.log, x
        limits, weights, rows = limits_of(self.model), given_weights(self.model), is_row(self.model)
        is_equation = limits[LOWER] == limits[UPPER]
        self.is_reserve = is_equation & (weights == 0)  # by giving it a weight, the user offers an equation
        entries, columns = self.model.jacobian_pattern
        is_setting = np.bincount(entries, (self.model.lower < self.model.upper)[columns], len(rows)) <= 1
        prices = np.where(is_equation, np.where(is_setting, SETTING_PRICE, EQUATION_PRICE), 1.0)
        self.prices = np.where(weights, weights, prices)
        self.costs = self.prices * (1 + TIE_BREAK * (np.arange(len(rows)) * STRIDE % 1))
        typical = np.nan_to_num(variants.sizes, posinf=0.0) * np.where(rows & ~is_equation, 1.0, ZERO_SHARE)
        sizes = np.maximum(np.nan_to_num(abs(limits), posinf=0.0), typical)
        self.sizes = np.where(sizes, sizes, 1.0) * np.where(rows, 1.0, BOUND_SHARE)
        self.leverage = forces * self.sizes  # 1 where that move would just answer the certificate
        self.unit = 1.0  # of a move, relative to the size
        self.last_status: Status | None = None

    def run(self) -> Relaxation | None:
        """None if no search succeeds. A relaxation without a move has a feasible point."""
        can_move = np.isfinite(self.prices)
        tiers = [(can_move & ~self.is_reserve, "inequalities and bounds")]
        tiers += [(can_move, "limits, now with the equations,")] * bool((can_move & self.is_reserve).any())
        for is_soft, what in tiers:
            if (most := (self.leverage * is_soft).max()) > NOISE * self.leverage.max():
                self.log.note(f"Looking for the fewest {what} that must give way.")
                self.unit = min(1.0, 3 / most)
                if found := self._least_moves(is_soft):
                    return self._after_trials(self._reweighted(found), is_soft)
        return None

    def _least_moves(self, is_soft: Mask) -> Relaxation | None:
        """Far outside its bounds a model may mean nothing. So if a few limits bear the conflict, they go first."""
        gains = np.where(is_soft, self.leverage / self.costs, 0.0)
        working = _largest_entries(gains, FEW) & (gains > FIRST_SHARE * gains.max())
        best = self._solve(self._only(working), self.x) if gains[working].sum() > CONCENTRATED * gains.sum() else None
        if best and best.is_least:
            return self._with_additions(best, working, is_soft, gains)
        for is_cautious in (False, True):
            found = self._solve(self._only(is_soft), self.variants.start, is_cautious)
            if found and found.is_least:
                return found
            best = self._cheaper(best, found)
            if self.last_status is Status.INFEASIBLE:
                break
        return best

    def _with_additions(self, best: Relaxation, working: Mask, is_soft: Mask, gains: Vector) -> Relaxation:
        """A limit joins when it would save more than it costs. Then it does not matter which ones went first."""
        for _ in range(MOST_ADDITIONS):
            is_wanted = is_soft & ~working & (best.leverage > (1 + NOISE) * self.costs)
            if best.length == 1:  # by the certificate, another alone would cost at least 1 / gain
                is_wanted &= gains * (self.costs * best.moves / self.sizes)[best.is_moved] > 1 / 2
            working = working | is_wanted
            found = self._solve(self._only(working), best.x) if is_wanted.any() else None
            if not (found and found.is_least):
                break
            best = found
        return best

    def _reweighted(self, best: Relaxation) -> Relaxation:
        """Each move is priced by its own last length, which makes the sum resemble a count."""
        for _ in range(MOST_REWEIGHTINGS):
            if best.length <= 2:
                break
            self.log.note(f"Trying to do with fewer than these {best.length}.")
            lengths = best.moves / self.sizes
            costs = self._only(best.is_moved) / (lengths / np.median(lengths[best.is_moved]) + 0.1)
            before, best = self._price(best), self._cheaper(best, self._solve(costs, best.x)) or best
            if self._price(best) > WORTH_ANOTHER * before:
                break
        return best

    def _after_trials(self, best: Relaxation, is_soft: Mask) -> Relaxation:
        """Lets one limit at a time give way almost freely. One that is enough alone has leverage at every solution."""
        is_candidate, last = is_soft.copy(), best
        for _ in range(MOST_TRIALS):
            is_candidate &= (last.leverage > NOISE * last.leverage.max()) & (self.prices < self._price(best))
            is_worthwhile = best.length <= FEW or self.prices.shape[1] <= SMALL_MODEL
            if not (is_candidate.any() and is_worthwhile and best.is_least):
                break
            is_cheapest = is_candidate & (self.prices == self.prices[is_candidate].min())
            promise = np.round(best.leverage / self.costs, 4) * (1 + best.moves / self.sizes) + NOISE
            tried = _largest_entries(np.where(is_cheapest, promise, 0.0), 1)
            self.log.note("Trying whether one limit alone will do.")
            costs = self._only(best.is_moved)
            found = self._solve(np.where(tried, ALMOST_FREE * costs.min(), costs), best.x)
            is_candidate &= ~tried
            if found and found.is_least:
                best, last = self._cheaper(best, found) or best, found
        return best

    def _only(self, is_soft: Mask) -> Vector:
        return np.where(is_soft, self.costs, np.inf)

    def _price(self, relaxation: Relaxation | None) -> float:
        return float(self.prices[relaxation.is_moved].sum()) if relaxation else np.inf

    def _cheaper(self, best: Relaxation | None, other: Relaxation | None) -> Relaxation | None:
        return other if self._price(other) < self._price(best) else best

    def _solve(self, costs: Vector, x: Vector, is_cautious: bool = False) -> Relaxation | None:
        least, units = costs.min(), self.unit * self.sizes
        elastic = Elastic(self.model, costs / least, units, x)
        outcome = self.variants.elastic(elastic, is_cautious)
        self.last_status = outcome.status
        if (end := outcome.candidate) is None:
            return None
        x, duals = end.x[: elastic.n], end.problem.original_duals(end.multipliers)[: self.variants.m]
        moves = np.where(np.isfinite(costs), excesses(self.model, x), 0.0)
        moves[~(moves > LEFT_OVER.get(outcome.status, 0.0) * units)] = 0
        return Relaxation(x, moves, least * pressures(self.model, x, duals) * units, outcome.status in SOLVED)


def _largest_entries(values: Vector, count: int) -> Mask:
    """Among equals, the last."""
    is_chosen = np.zeros(values.shape, bool)
    is_chosen.flat[np.argsort(values, axis=None, kind="stable")[-count:]] = True
    return is_chosen
