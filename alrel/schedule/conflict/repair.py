"""Finds few bounds that must give way for a model to be feasible. model/bounds.py describes the arrays.

The fewest are hard to find. The least sum of relative moves is a smooth problem whose solution moves few bounds.
Reweighting it, and trying single bounds, then lowers the count.
"""

from collections.abc import Callable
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
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.shared import numbers_of
from alrel.schedule.context import Plan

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
    length: int  # the numbers that move. Bounds that share one count once.

    @property
    def is_moved(self) -> Mask:
        return self.moves > 0


class RepairSearch:
    def __init__(self, certificates: Certificates) -> None:
        problem = certificates.variants.problem
        settings = RepairSettings.of(certificates.options)
        self.variants = certificates.variants
        self.problem = problem
        self.journal = certificates.journal
        self.options = certificates.options
        self.settings = settings
        self.x = certificates.found[0].x
        self.found: list[Relaxation] = []  # so far, the most plausible first. One without a move is feasible.
        self.unit = 1.0  # of a move, relative to the scale
        self.last_status: Status | None = None

        bounds = bounds_of(problem)
        weights = given_weights(problem)
        self.is_constraint = is_constraint(problem)
        self.is_equation = bounds[LOWER] == bounds[UPPER]
        self.is_weighted = (weights > 0) & (weights < np.inf)
        self.is_reserve = self.is_equation & (weights == 0)  # by giving it a weight, the user offers an equation
        self.prices = np.where(weights, weights, self._default_prices())
        offsets = np.arange(len(self.is_constraint)) * STRIDE % 1
        self.costs = self.prices * (1 + settings.tie_break * offsets)
        self.scales = self._scales(bounds)
        self.savings = certificates.multipliers() * self.scales  # 1 where that move would just answer the certificate

        self.typos = self._suspects(np.where(weights == 0, self.savings, 0.0))  # in the user's model
        for typo in self.typos:
            bound = self._bound_of(typo)
            self.costs[bound] *= settings.typo_price / self.prices[bound]
            self.prices[bound] = settings.typo_price
            self.is_reserve[bound] = False
        can_share = np.isfinite(self.prices) & ~self.is_weighted & (self.prices > settings.typo_price)
        self.labels = numbers_of(self.variants.chain, self._are_visible(self.savings), can_share)

    @property
    def best_saving(self) -> float:
        """That of the number which would have to move least, among the inequalities, the bounds and the settings."""
        is_counted = np.isfinite(self.prices) & ~self.is_reserve
        is_counted[:, self.variants.chain.bounds[self._settings_in_conflict()]] = True
        return float(self._by_number(self.savings * is_counted).max())

    def plan(self, other_data: Callable[[list[int]], Plan[bool]] | None = None) -> Plan[None]:
        """Searches for repairs, and leaves them in `found`.

        Before several numbers or an equation give way, `other_data` may find a repair, which ends the search.
        """
        yield from self._fewest(other_data)
        if self.found and self.found[0].length and self.found[0].is_least:
            yield from self._single_moves(self.found[0])

    def typos_in(self, relaxation: Relaxation) -> list[Typo]:
        return [each for each in self.typos if relaxation.is_moved[self._bound_of(each)]]

    def _default_prices(self) -> Vector:
        problem, settings = self.problem, self.settings
        rows, columns = problem.jacobian_pattern
        free_variables = np.bincount(rows, (problem.lower < problem.upper)[columns], len(self.is_constraint))
        of_equations = np.where(free_variables <= 1, settings.setting_price, settings.equation_price)
        return np.where(self.is_equation, of_equations, 1.0)

    def _scales(self, bounds: Vector) -> Vector:
        """Returns what each bound's move is relative to."""
        is_inequality = self.is_constraint & ~self.is_equation
        shares = np.where(is_inequality, 1.0, self.settings.zero_share)
        typical = np.nan_to_num(self.variants.scales, posinf=0.0) * shares
        scales = np.maximum(np.nan_to_num(abs(bounds), posinf=0.0), typical)
        is_fraction = ~self.is_constraint & (bounds[LOWER] == 0) & (bounds[UPPER] == 1)  # as little a choice as a sign
        scales = np.where(is_fraction, self.settings.zero_share, scales)
        return np.where(scales, scales, 1.0) * np.where(self.is_constraint, 1.0, self.settings.bound_share)

    def _suspects(self, savings: Vector) -> list[Typo]:
        """Looks for typos among the bounds that bear the conflict."""
        chain = self.variants.chain
        is_chosen = self._are_visible(savings) & _largest_entries(savings, self.settings.most_suspects)
        sides_and_places = np.argwhere(is_chosen[:, chain.bounds]).tolist()
        return list(Typos(chain.model).among(sides_and_places))

    def _bound_of(self, typo: Typo) -> tuple[int, int]:
        return typo.side, int(self.variants.chain.bounds[typo.place])

    def _are_visible(self, savings: Vector) -> Mask:
        return savings > self.settings.noise * savings.max()

    def _fewest(self, other_data: Callable[[list[int]], Plan[bool]] | None) -> Plan[None]:
        can_move = np.isfinite(self.prices)
        tiers = [(can_move & ~self.is_reserve, "inequalities and bounds")]
        if (can_move & self.is_reserve).any():
            tiers.append((can_move, "bounds, now with the equations,"))
        for tier, (is_soft, what) in enumerate(tiers):
            if tier and other_data and (yield from other_data(self._settings_in_conflict())):
                return
            most = (self.savings * is_soft).max()
            if not most > self.settings.noise * self.savings.max():
                continue
            self.journal.note(f"Looking for the fewest {what} that must give way.")
            self.unit = min(1.0, self.settings.unit / most)
            yield from self._least_moves(is_soft)
            needs_several = self.found and self.found[0].length > 1
            if needs_several and other_data and (yield from other_data(self._settings_in_conflict())):
                self.found = []
                return
            if self.found:
                yield from self._reweight()
                yield from self._try_single_bounds(is_soft)
                yield from self._level()
                return

    def _settings_in_conflict(self) -> list[int]:
        """Returns the model's equations that set one variable to a number which someone has typed."""
        chain = self.variants.chain
        is_setting = self._are_visible(self.savings) & (self.prices == self.settings.setting_price)
        settings = np.argwhere(is_setting[:, chain.bounds]).tolist()
        return [place for side, place in settings if chain.model.stated_bound(side, place)]

    def _least_moves(self, is_soft: Mask) -> Plan[None]:
        """Minimizes the costs of the moves of the soft bounds.

        Far outside its bounds a model may mean nothing. So if a few bounds bear the conflict, they go first.
        """
        settings = self.settings
        ratios = np.where(is_soft, self.savings / self.costs, 0.0)
        working = _largest_entries(ratios, settings.few) & (ratios > settings.first_share * ratios.max())
        if ratios[working].sum() > settings.concentrated * ratios.sum():
            found = yield from self._solve(self._only(working), self.x)
            self._keep_if_cheaper(found)
            if self.found and self.found[0].is_least:
                yield from self._add_bounds(working, is_soft, ratios)
                return
        for start, is_cautious in ((self.x, False), (self.variants.start, True)):
            found = yield from self._solve(self._only(is_soft), start, is_cautious)
            if found and found.is_least:
                self.found = [found]
                return
            self._keep_if_cheaper(found)
            if self.last_status is Status.INFEASIBLE:
                return

    def _add_bounds(self, working: Mask, is_soft: Mask, ratios: Vector) -> Plan[None]:
        """Adds the bounds that would save more than they cost, so that it does not matter which ones went first."""
        for _ in range(self.settings.most_additions):
            best = self.found[0]
            is_wanted = is_soft & ~working & (best.savings > (1 + self.settings.noise) * self.costs)
            if best.length == 1:  # by the certificate, another alone would cost at least 1 / ratio
                is_wanted &= ratios * (self.costs * best.moves / self.scales)[best.is_moved].max() > 1 / 2
            if not is_wanted.any():
                return
            working = working | is_wanted
            found = yield from self._solve(self._only(working), best.x)
            if not (found and found.is_least):
                return
            self.found = [found]

    def _reweight(self) -> Plan[None]:
        """Prices each move by its own last length, which makes the sum resemble a count."""
        for _ in range(self.settings.most_reweightings):
            best = self.found[0]
            if best.length <= 2:
                return
            self.journal.note(f"Trying to do with fewer than these {best.length}.")
            lengths = best.moves / self.scales
            costs = self._only(best.is_moved) / (lengths / np.median(lengths[best.is_moved]) + 0.1)
            found = yield from self._solve(costs, best.x)
            self._keep_if_cheaper(found)
            if self._price(self.found[0]) > self.settings.worth_another * self._price(best):
                return

    def _level(self) -> Plan[None]:
        """Gives the bounds that share a number one move, the least that will do."""
        best = self.found[0]
        if np.count_nonzero(best.is_moved) > best.length and not self._is_level(best):
            self.journal.note("Giving equal bounds the same move.")
            found = yield from self._solve(self._only(self._with_sharers(best.is_moved)), best.x, shares=True)
            self.found = [found if found and found.is_least else best._replace(moves=self._levelled(best.moves))]

    def _is_level(self, relaxation: Relaxation) -> bool:
        return bool((relaxation.moves == self._levelled(relaxation.moves)).all())

    def _levelled(self, moves: Vector) -> Vector:
        """Where several bounds of one number move, all of its bounds move as far as the furthest."""
        furthest = np.zeros(moves.size)
        np.maximum.at(furthest, self.labels, moves)
        return np.where(self._by_number(moves > 0) > 1, furthest[self.labels], moves)

    def _by_number(self, values: Vector) -> Vector:
        """Returns for each bound the sum over all that share its number."""
        return np.bincount(self.labels.ravel(), values.ravel(), values.size)[self.labels]

    def _with_sharers(self, is_chosen: Mask) -> Mask:
        return self._by_number(is_chosen) > 0

    def _try_single_bounds(self, is_soft: Mask) -> Plan[None]:
        """Lets one bound at a time give way almost freely. One that is enough alone has savings at every solution."""
        settings = self.settings
        is_candidate = is_soft.copy()
        last = self.found[0]
        idle = 0
        for _ in range(settings.most_trials):
            best = self.found[0]
            is_candidate &= self._are_visible(last.savings) & (self.prices < self._price(best))
            is_worthwhile = best.length <= settings.few or self.prices.shape[1] <= settings.small_model
            if not (is_candidate.any() and is_worthwhile and best.is_least) or idle == settings.most_idle_trials:
                return
            is_cheapest = is_candidate & (self.prices == self.prices[is_candidate].min())
            savings = self._by_number(best.savings / self.costs)
            promise = np.round(savings, 4) * (1 + best.moves / self.scales) + settings.noise
            tried = self._with_sharers(_largest_entries(np.where(is_cheapest, promise, 0.0), 1))
            self.journal.note("Trying whether one bound alone will do.")
            found = yield from self._nearly_free(tried, best)
            is_candidate &= ~tried
            if found and found.length < best.length:
                idle = 0
            else:
                idle += 1
            if found and found.is_least:
                self._keep_if_cheaper(found)
                last = found

    def _single_moves(self, first: Relaxation) -> Plan[None]:
        """Adds other bounds that are enough alone, by their relative moves. Each has savings at every solution."""
        settings = self.settings
        if self.options.repairs:
            wanted = self.options.repairs - 1
            trials = wanted * settings.trials_if_asked
        else:
            wanted = settings.offered - 1 if self._is_doubtful(first) else 0
            trials = wanted
        stays_first = first.length == 1 or bool(self.typos_in(first)) or self.is_weighted.any()
        is_candidate = np.isfinite(self.prices) & ~self._with_sharers(first.is_moved) & self._are_visible(self.savings)
        others: list[Relaxation] = []
        last = first
        for _ in range(trials):
            is_candidate &= self._are_visible(last.savings)
            tried = self._with_sharers(self._most_promising(is_candidate, self._by_number(first.savings)))
            if len(others) == wanted or not tried.any():
                return
            self.journal.note("Looking for another repair.")
            self.unit = settings.unit / self.savings[tried].sum()
            other = yield from self._nearly_free(tried, first)
            is_candidate &= ~tried
            if other and other.length and not (other.is_moved & ~tried).any():
                others = sorted([*others, other], key=lambda each: (each.moves / self.scales).max())
                self.found = [first, *others] if stays_first else [*others, first]
                self.found.sort(key=self._moves_a_law)
            if other and other.is_least and other.length:
                last = other

    def _moves_a_law(self, relaxation: Relaxation) -> bool:
        """Tells whether an equation gives way whose bound is not known to be a number that someone has typed."""
        equations = np.argwhere(relaxation.is_moved & self.is_reserve).tolist()
        return not all(self.problem.stated_bound(side, place) for side, place in equations)

    def _most_promising(self, is_candidate: Mask, savings: Vector) -> Mask:
        """Chooses at most one bound. Any datum may be wrong, also an equation's, but a balance or a sign has none."""
        is_chosen = np.zeros_like(is_candidate)
        order = np.argsort(-savings * is_candidate, axis=None, kind="stable")
        for flat in order[: self.settings.most_suspects]:
            side, place = divmod(int(flat), is_candidate.shape[1])
            is_inequality = self.is_constraint[place] and not self.is_equation[place]
            if is_candidate[side, place] and (is_inequality or stated_bound(self.problem, side, place)):
                is_chosen[side, place] = True
                break
        return is_chosen

    def _is_doubtful(self, first: Relaxation) -> bool:
        """Tells whether the repair is a large change in a table of data, which no typo explains."""
        moved = np.argwhere(first.is_moved).tolist()
        side, place = moved[0]
        share = first.moves[side, place] / abs(stated_bound(self.problem, side, place) or np.inf)
        is_large = first.length > 1 or share > self.settings.large_change
        is_indexed = any(indices_of(owner_name(self.problem, place)) for _, place in moved)
        return is_large and is_indexed and not self.typos_in(first)

    def _nearly_free(self, tried: Mask, beside: Relaxation) -> Plan[Relaxation | None]:
        """Solves with the tried bound almost free, so that it may take the place of those that `beside` moves.

        Those stay soft, so there is a feasible point to start from.
        """
        costs = self._only(self._with_sharers(beside.is_moved))
        return self._solve(np.where(tried, self.settings.almost_free * costs.min(), costs), beside.x, shares=True)

    def _only(self, is_soft: Mask) -> Vector:
        """Returns the costs under which only these bounds can move."""
        return np.where(is_soft, self.costs, np.inf)

    def _price(self, relaxation: Relaxation) -> float:
        _, firsts = np.unique(self.labels[relaxation.is_moved], return_index=True)
        return float(self.prices[relaxation.is_moved][firsts].sum())

    def _keep_if_cheaper(self, other: Relaxation | None) -> None:
        if other and (not self.found or self._price(other) < self._price(self.found[0])):
            self.found = [other]

    def _solve(
        self, costs: Vector, x: Vector, is_cautious: bool = False, shares: bool = False
    ) -> Plan[Relaxation | None]:
        """With `shares`, the bounds of one number have one move."""
        least = costs.min()
        units = self.unit * self.scales
        elastic = Elastic(self.problem, costs / least, units, x, self.labels if shares else None)
        outcome = yield from self.variants.elastic(elastic, is_cautious)
        self.last_status = outcome.status
        end = outcome.candidate
        if end is None:
            return None
        x = end.x[elastic.variables.own]
        duals = end.problem.original_duals(end.multipliers)[elastic.constraints.own]
        moves = np.where(np.isfinite(costs), excesses(self.problem, x), 0.0)
        moves = np.where(moves > self._left_over(outcome.status) * units, moves, 0.0)
        savings = least * bound_multipliers(self.problem, x, duals) * units
        length = len(np.unique(self.labels[moves > 0]))
        return Relaxation(x, self._levelled(moves) if shares else moves, savings, outcome.status in SOLVED, length)

    def _left_over(self, status: Status) -> float:
        if status is Status.OPTIMAL:
            return self.settings.left_over
        if status is Status.ACCEPTABLE:
            return self.settings.left_over_if_acceptable
        return 0.0


def _largest_entries(values: Vector, count: int) -> Mask:
    """Tells which are the `count` largest entries. Among equal ones, the last win."""
    is_chosen = np.zeros(values.shape, bool)
    is_chosen.flat[np.argsort(values, axis=None, kind="stable")[-count:]] = True
    return is_chosen
