"""Finds few bounds that must give way for a model to be feasible. model/bounds.py describes the arrays.

The fewest are hard to find. The least sum of relative moves is a smooth problem whose solution moves few bounds.
Reweighting it, and trying single bounds, then lowers the count.
"""

from typing import NamedTuple

import numpy as np

from alrel.findings.indices import indices_of
from alrel.findings.typos import Typo, Typos
from alrel.model.bounds import (
    LOWER,
    UPPER,
    bound_multipliers,
    bounds_of,
    excesses,
    given_weights,
    is_constraint,
    owner_name,
    stated_bound,
)
from alrel.options import Settings
from alrel.reformulation.elastic import Elastic
from alrel.result import SOLVED, Status
from alrel.runtime.arrays import Mask, Vector
from alrel.schedule.conflict.variants import Variants

STRIDE = 0.618034  # the golden ratio's multiples spread evenly


class RepairSettings(Settings):
    equation_price: float = 200.0  # against 1 for an inequality or a bound
    setting_price: float = 100.0  # an equation in one variable is more likely a specification than a law
    bound_share: float = 0.5  # of its scale: where a constraint or a variable's bound would do, the first gives way
    zero_share: float = 1 / 30  # of the typical scale, for a bound or an equation at zero: mostly signs and balances
    tie_break: float = 0.05  # costs differ by up to this much, since equal bounds would share a move
    few: int = 10  # bounds that move
    small_model: int = 2000  # constraints and variables
    first_share: float = 1e-2  # of the largest saving, for a bound that goes first
    concentrated: float = 0.8  # the share of all savings that those must have
    unit: float = 3.0  # of a move, in those that would just answer the certificate
    most_additions: int = 3
    noise: float = 1e-6  # of the largest saving
    left_over: float = 1e-7  # what the barrier leaves of a move that is not needed
    left_over_if_acceptable: float = 1e-5
    most_reweightings: int = 3
    worth_another: float = 0.5  # the share of the price that a reweighting may leave
    most_trials: int = 6  # of single bounds
    most_idle_trials: int = 3  # in a row, that move no fewer
    almost_free: float = 1e-3  # the cost of the one that is tried
    most_suspects: int = 200  # bounds that are compared with their siblings
    typo_price: float = 0.01
    large_change: float = 0.25  # of a bound. Beyond this, or with several bounds, other repairs are of interest.
    offered: int = 3  # repairs in all, then, with one trial for each of the others
    trials_if_asked: int = 4


class Relaxation(NamedTuple):
    x: Vector
    moves: Vector  # outward, in the user's units; zero where a bound holds
    savings: Vector  # what a move of each bound by its scale would save in costs
    is_least: bool  # otherwise the search has stalled at a feasible point

    @property
    def is_moved(self) -> Mask:
        return self.moves > 0

    @property
    def length(self) -> int:
        return int(np.count_nonzero(self.moves))


class RepairSearch:
    def __init__(self, variants: Variants, x: Vector, multipliers: Vector) -> None:
        """`multipliers` are those of a certificate at x, as Certificates.multipliers has them."""
        self.variants, self.model, self.progress, self.x = variants, variants.model, variants.progress, x
        self.settings = settings = RepairSettings.of(self.progress.options)
        bounds, weights, is_general = bounds_of(self.model), given_weights(self.model), is_constraint(self.model)
        is_equation = bounds[LOWER] == bounds[UPPER]
        self.is_reserve = is_equation & (weights == 0)  # by giving it a weight, the user offers an equation
        entries, columns = self.model.jacobian_pattern
        is_setting = np.bincount(entries, (self.model.lower < self.model.upper)[columns], len(is_general)) <= 1
        prices = np.where(is_equation, np.where(is_setting, settings.setting_price, settings.equation_price), 1.0)
        self.prices = np.where(weights, weights, prices)
        self.costs = self.prices * (1 + self.settings.tie_break * (np.arange(len(is_general)) * STRIDE % 1))
        typical = np.nan_to_num(variants.scales, posinf=0.0)
        typical = typical * np.where(is_general & ~is_equation, 1.0, settings.zero_share)
        scales = np.maximum(np.nan_to_num(abs(bounds), posinf=0.0), typical)
        self.scales = np.where(scales, scales, 1.0) * np.where(is_general, 1.0, self.settings.bound_share)
        self.savings = multipliers * self.scales  # 1 where that move would just answer the certificate
        self.unit = 1.0  # of a move, relative to the scale
        self.last_status: Status | None = None
        self.is_equation, self.is_weighted = is_equation, (weights > 0) & (weights < np.inf)
        self.typos = self._suspects(np.where(weights == 0, self.savings, 0.0))
        for side, place, *_ in self.typos:
            self.costs[side, place] *= settings.typo_price / self.prices[side, place]
            self.prices[side, place], self.is_reserve[side, place] = settings.typo_price, False

    def run(self) -> list[Relaxation]:
        """The most plausible one first. None if no search succeeds. One without a move has a feasible point."""
        if not (first := self._fewest()):
            return []
        others = self._single_moves(first) if first.length and first.is_least else []
        is_settled = first.length == 1 or self.typos_in(first) or self.is_weighted.any()
        return [first, *others] if is_settled else [*others, first]

    def _single_moves(self, first: Relaxation) -> list[Relaxation]:
        """Other bounds that are enough alone, by their relative moves. Each has savings at every solution."""
        asked, found = self.progress.options.repairs, list[Relaxation]()
        wanted = (asked or (self.settings.offered if self._is_doubtful(first) else 1)) - 1
        is_candidate = (
            np.isfinite(self.prices) & ~first.is_moved & (self.savings > self.settings.noise * self.savings.max())
        )
        last, trials = first, wanted * (self.settings.trials_if_asked if asked else 1)
        while trials and len(found) < wanted and not self.progress.is_over:
            is_candidate &= last.savings > self.settings.noise * last.savings.max()
            if not (tried := self._most_promising(is_candidate, first.savings)).any():
                break
            self.progress.note("Looking for another repair.")
            self.unit = self.settings.unit / self.savings[tried].max()
            other, trials = self._nearly_free(tried, first), trials - 1
            is_candidate &= ~tried
            found += [other] if other and (other.is_moved == tried).all() else []
            last = other if other and other.is_least and other.length else last
        return sorted(found, key=lambda each: (each.moves / self.scales).max())

    def _most_promising(self, is_candidate: Mask, savings: Vector) -> Mask:
        """Any datum may be what is wrong, also an equation's. A balance or a sign has none."""
        for flat in np.argsort(-savings * is_candidate, axis=None, kind="stable")[: self.settings.most_suspects]:
            side, place = divmod(int(flat), is_candidate.shape[1])
            is_limit = place < self.variants.m and not self.is_equation[place]
            if is_candidate[side, place] and (is_limit or stated_bound(self.model, side, place)):
                return (np.arange(is_candidate.size) == flat).reshape(is_candidate.shape)
        return np.zeros_like(is_candidate)

    def _is_doubtful(self, first: Relaxation) -> bool:
        """A large change in a table of data, which no typo explains."""
        moved = np.argwhere(first.is_moved).tolist()
        shares = (
            first.moves[side, place] / abs(stated_bound(self.model, side, place) or np.inf) for side, place in moved
        )
        is_large = len(moved) > 1 or max(shares) > self.settings.large_change
        is_indexed = any(indices_of(owner_name(self.model, place)) for _, place in moved)
        return is_large and is_indexed and not self.typos_in(first)

    def typos_in(self, relaxation: Relaxation) -> list[Typo]:
        return [each for each in self.typos if relaxation.is_moved[each.side, each.place]]

    def _suspects(self, savings: Vector) -> list[Typo]:
        """Among the bounds that bear the conflict."""
        is_chosen = savings > self.settings.noise * savings.max()
        is_chosen &= _largest_entries(savings, self.settings.most_suspects)
        return list(Typos(self.model).among(np.argwhere(is_chosen).tolist()))

    def _fewest(self) -> Relaxation | None:
        can_move = np.isfinite(self.prices)
        tiers = [(can_move & ~self.is_reserve, "inequalities and bounds")]
        tiers += [(can_move, "bounds, now with the equations,")] * bool((can_move & self.is_reserve).any())
        for is_soft, what in tiers:
            if (most := (self.savings * is_soft).max()) > self.settings.noise * self.savings.max():
                self.progress.note(f"Looking for the fewest {what} that must give way.")
                self.unit = min(1.0, self.settings.unit / most)
                if found := self._least_moves(is_soft):
                    return self._after_trials(self._reweighted(found), is_soft)
        return None

    def _least_moves(self, is_soft: Mask) -> Relaxation | None:
        """Far outside its bounds a model may mean nothing. So if a few bounds bear the conflict, they go first."""
        ratios = np.where(is_soft, self.savings / self.costs, 0.0)
        working = _largest_entries(ratios, self.settings.few) & (ratios > self.settings.first_share * ratios.max())
        is_concentrated = ratios[working].sum() > self.settings.concentrated * ratios.sum()
        best = self._solve(self._only(working), self.x) if is_concentrated else None
        if best and best.is_least:
            return self._with_additions(best, working, is_soft, ratios)
        for is_cautious in (False, True):
            found = self._solve(self._only(is_soft), self.variants.start, is_cautious)
            if found and found.is_least:
                return found
            best = self._cheaper(best, found)
            if self.last_status is Status.INFEASIBLE:
                break
        return best

    def _with_additions(self, best: Relaxation, working: Mask, is_soft: Mask, ratios: Vector) -> Relaxation:
        """A bound joins when it would save more than it costs. Then it does not matter which ones went first."""
        for _ in range(self.settings.most_additions):
            is_wanted = is_soft & ~working & (best.savings > (1 + self.settings.noise) * self.costs)
            if best.length == 1:  # by the certificate, another alone would cost at least 1 / ratio
                is_wanted &= ratios * (self.costs * best.moves / self.scales)[best.is_moved] > 1 / 2
            working = working | is_wanted
            found = self._solve(self._only(working), best.x) if is_wanted.any() else None
            if not (found and found.is_least):
                break
            best = found
        return best

    def _reweighted(self, best: Relaxation) -> Relaxation:
        """Each move is priced by its own last length, which makes the sum resemble a count."""
        for _ in range(self.settings.most_reweightings):
            if best.length <= 2:
                break
            self.progress.note(f"Trying to do with fewer than these {best.length}.")
            lengths = best.moves / self.scales
            costs = self._only(best.is_moved) / (lengths / np.median(lengths[best.is_moved]) + 0.1)
            before, best = self._price(best), self._cheaper(best, self._solve(costs, best.x)) or best
            if self._price(best) > self.settings.worth_another * before:
                break
        return best

    def _after_trials(self, best: Relaxation, is_soft: Mask) -> Relaxation:
        """Lets one bound at a time give way almost freely. One that is enough alone has savings at every solution."""
        is_candidate, last, idle = is_soft.copy(), best, 0
        for _ in range(self.settings.most_trials):
            is_candidate &= last.savings > self.settings.noise * last.savings.max()
            is_candidate &= self.prices < self._price(best)
            is_worthwhile = best.length <= self.settings.few or self.prices.shape[1] <= self.settings.small_model
            if not (is_candidate.any() and is_worthwhile and best.is_least) or idle == self.settings.most_idle_trials:
                break
            is_cheapest = is_candidate & (self.prices == self.prices[is_candidate].min())
            promise = np.round(best.savings / self.costs, 4) * (1 + best.moves / self.scales) + self.settings.noise
            tried = _largest_entries(np.where(is_cheapest, promise, 0.0), 1)
            self.progress.note("Trying whether one bound alone will do.")
            found = self._nearly_free(tried, best)
            is_candidate &= ~tried
            idle = 0 if found and found.length < best.length else idle + 1
            if found and found.is_least:
                best, last = self._cheaper(best, found) or best, found
        return best

    def _nearly_free(self, tried: Mask, beside: Relaxation) -> Relaxation | None:
        """The tried bound may take the place of those that move. So there is a feasible point to start from."""
        costs = self._only(beside.is_moved)
        return self._solve(np.where(tried, self.settings.almost_free * costs.min(), costs), beside.x)

    def _only(self, is_soft: Mask) -> Vector:
        return np.where(is_soft, self.costs, np.inf)

    def _price(self, relaxation: Relaxation | None) -> float:
        return float(self.prices[relaxation.is_moved].sum()) if relaxation else np.inf

    def _cheaper(self, best: Relaxation | None, other: Relaxation | None) -> Relaxation | None:
        return other if self._price(other) < self._price(best) else best

    def _solve(self, costs: Vector, x: Vector, is_cautious: bool = False) -> Relaxation | None:
        least, units = costs.min(), self.unit * self.scales
        elastic = Elastic(self.model, costs / least, units, x)
        outcome = self.variants.elastic(elastic, is_cautious)
        self.last_status = outcome.status
        if (end := outcome.candidate) is None:
            return None
        x, duals = end.x[: elastic.n], end.problem.original_duals(end.multipliers)[: self.variants.m]
        moves = np.where(np.isfinite(costs), excesses(self.model, x), 0.0)
        left_over = {Status.OPTIMAL: self.settings.left_over, Status.ACCEPTABLE: self.settings.left_over_if_acceptable}
        moves[~(moves > left_over.get(outcome.status, 0.0) * units)] = 0
        return Relaxation(x, moves, least * bound_multipliers(self.model, x, duals) * units, outcome.status in SOLVED)


def _largest_entries(values: Vector, count: int) -> Mask:
    """Among equals, the last."""
    is_chosen = np.zeros(values.shape, bool)
    is_chosen.flat[np.argsort(values, axis=None, kind="stable")[-count:]] = True
    return is_chosen
