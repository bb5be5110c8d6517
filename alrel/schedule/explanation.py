"""From the certificates of a conflict to what the user gets: the closest feasible solution, and a repair."""

import numpy as np

from alrel.iteration import Candidate
from alrel.model.bounds import (
    LOWER,
    OUTWARD,
    UPPER,
    bounds_of,
    excesses,
    moved_bounds,
    owner_name,
    stated_bound,
    with_bounds,
)
from alrel.model.problem import Problem
from alrel.result import Change, Repair
from alrel.run.limits import Limit
from alrel.runtime.arrays import Vector, largest
from alrel.runtime.lazy import cached
from alrel.schedule.answers import Answer
from alrel.schedule.conflict.certificates import Certificates, Confidence, weights_of
from alrel.schedule.conflict.closest import Closest, Shifted, least_certificate
from alrel.schedule.conflict.data import DataSearch
from alrel.schedule.conflict.irreducible import ConflictingSet
from alrel.schedule.conflict.margins import margin_of
from alrel.schedule.conflict.repair import Relaxation, RepairSearch
from alrel.schedule.conflict.weighted import weighted_closest
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Repairs, Shift
from alrel.schedule.formulation import Formulation

RAISABLE = (Limit.ITERATIONS, Limit.WALL_TIME, Limit.CPU_TIME)  # under these, a verdict stands with what it has


class Explanation:
    """It keeps all that is known so far, since a limit may end its plan at any run."""

    def __init__(self, formulation: Formulation, certificates: Certificates, ends: list[Candidate]) -> None:
        """`ends` are those of the failed attempts."""
        self.formulation = formulation
        self.certificates = certificates
        self.ends = ends
        self.best = certificates.best
        self.options = certificates.options
        self.variants = certificates.variants
        self.shifted: Shifted | None = None
        self.repair_search: RepairSearch | None = None
        self.data_search: DataSearch | None = None
        self.repaired: Candidate | None = None  # the solution of the model under the first repair

    def plan(self, direction: Vector | None) -> Plan[Answer | None]:
        """Returns None if the constraints can be met after all, or the certificates are too few.

        `direction` is one along which a quadratic objective is unbounded.
        """
        self.formulation.incomplete_verdict = self._answer
        yield from self._closest_and_repairs(direction)
        if self._stands and self.options.iisfind:
            yield from self._conflicting_set.reduce()
        self.formulation.incomplete_verdict = None
        return self._answer(None)

    @property
    def _stands(self) -> bool:
        return self.shifted is not None and not self.best.has_feasible_point

    @cached
    def _conflicting_set(self) -> ConflictingSet:
        return ConflictingSet(self.certificates)

    def _closest_and_repairs(self, direction: Vector | None) -> Plan[None]:
        certificates, options = self.certificates, self.options
        is_weighted = self.variants.problem.weights is not None
        closest = Closest(certificates, self.ends)
        if certificates.confidence in (Confidence.CERTAIN, Confidence.HIGH):
            self.shifted = least_certificate(certificates, shows_shift=not is_weighted)
        smallest = None
        if not certificates.found or (options.explain and not is_weighted):
            smallest = yield from closest.smallest_shift()
        if smallest and not certificates.found:
            yield from certificates.certify(smallest)
        if certificates.are_too_few or self.best.has_feasible_point:
            return

        if not options.explain:
            self.shifted = least_certificate(certificates, shows_shift=False)
        elif is_weighted:
            self.shifted = yield from weighted_closest(certificates, direction)
            if self.shifted.evidence.shift is not Shift.HARD_CONFLICT:
                yield from self._find_repairs()
        elif smallest:
            self.shifted = closest.at(smallest)
            yield from self._find_repairs()
            if not self.best.has_feasible_point:
                self.shifted = yield from closest.best_under(self.shifted, direction)
        else:
            if len(certificates.found) > 1:  # without a smallest shift, a local verdict needs two certificates
                self.shifted = least_certificate(certificates, shows_shift=True)
            if self.shifted:
                yield from self._find_repairs()

    def _find_repairs(self) -> Plan[None]:
        certificates, journal = self.certificates, self.certificates.journal
        if not self.options.repair:
            return
        self.repair_search = search = RepairSearch(certificates)
        self.data_search = by_data = self._data_search()
        wanted = self.options.repairs or 1
        if by_data and (by_data.typos or not search.typos):
            yield from by_data.before_bounds(search.best_saving, wanted)
            if len(by_data.found) >= wanted:
                return
        yield from search.plan(by_data.other_data if by_data else None)
        if not search.found:
            return
        first = search.found[0]
        if not first.length:
            journal.note("Nothing needs to give way, so the constraints can be met.")
            yield from certificates.accept_as_feasible(first.x)
            return
        if by_data and by_data.found:
            return
        journal.note("Solving the repaired model, as a check.")
        check = yield from self.variants.relaxed(_with_margins(self.variants.problem, first), first.x)
        self.repaired = check.solution

    def _data_search(self) -> DataSearch | None:
        """Weights say which bounds the user would move, so data are then left alone."""
        model = self.variants.chain.model
        data = model.with_data() if model.with_data and model.weights is None else None
        return DataSearch(self.certificates, data) if data else None

    def _answer(self, limit: Limit | None) -> Answer | None:
        """Takes all that is known to the user's model."""
        if self.shifted is None or not self._stands or (limit and limit not in RAISABLE):
            return None
        candidate, evidence = self.shifted
        chain = self.variants.chain
        with self.formulation.context.limits.enforced(False):
            weights = self.best.sense * weights_of(self.certificates.found[0])
            evidence = evidence._replace(
                direction=None if evidence.direction is None else chain.of_variables(evidence.direction),
                bounds=None if evidence.has_shifts else bounds_of(candidate.problem.original)[:, chain.bounds],
                repairs=self._repairs(is_complete=limit is None),
                iis=self._conflicting_set.as_iis(),
                dual_direction=chain.of_constraints(weights / largest(weights)),
                cut_short_by=limit,
            )
        return self.formulation.answer(evidence, candidate)

    def _repairs(self, is_complete: bool) -> Repairs | None:
        search = self.repair_search
        if search is None:
            return None
        by_data = self.data_search.found if self.data_search else []
        relaxations = [each for each in search.found if each.length and self._is_checked(each)]
        if not (by_data or relaxations):
            return Repairs([], [], []) if is_complete else None
        repairs = [self._repair(each) for each in relaxations]
        if self.repaired and relaxations[0] is search.found[0]:
            repairs[0] = self._repair(relaxations[0]._replace(x=self.repaired.x))._replace(is_optimal=True)
        are_least = [True] * len(by_data) + [each.is_least for each in relaxations]
        if self.data_search and by_data:
            typos = [self.data_search.typo] if self.data_search.typo else []
        else:
            typos = search.typos_in(relaxations[0])
        most = self.options.repairs or None
        return Repairs((by_data + repairs)[:most], are_least[:most], typos)

    def _is_checked(self, relaxation: Relaxation) -> bool:
        """Tells whether its point meets the user's own constraints, under the advised bounds."""
        chain = self.variants.chain
        advised = _with_margins(self.variants.problem, relaxation)[:, chain.bounds]
        model = with_bounds(chain.model, moved_bounds(chain.model, advised))
        x = chain.of_variables(relaxation.x)
        m = len(model.constraint_lower)
        allowed = self.options.loosest_tol * np.r_[model.constraint_terms(x, np.arange(m)), abs(x)]
        is_met = (excesses(model, x) <= np.maximum(allowed, self.options.constr_viol_tol)).all(axis=0)
        is_met[model.complementary_constraints] = True  # their bounds are not those of their bodies
        return bool(is_met.all())

    def _repair(self, relaxation: Relaxation) -> Repair:
        chain = self.variants.chain
        x = chain.of_variables(relaxation.x)
        needed = relaxation.moves[:, chain.bounds]
        advised = _with_margins(self.variants.problem, relaxation)[:, chain.bounds]
        return Repair(_changes(chain.model, needed, advised), x, float(chain.model.values(x)[0]), False)


def _with_margins(problem: Problem, relaxation: Relaxation) -> Vector:
    bounds, moves = bounds_of(problem), relaxation.moves
    margins = margin_of(moves, bounds + OUTWARD * moves, is_alone=relaxation.length == 1)
    return moves + np.where(bounds[LOWER] < bounds[UPPER], margins, 0.0)


def _changes(model: Problem, needed: Vector, advised: Vector) -> list[Change]:
    """Both arrays hold outward moves of the model's bounds."""
    bounds, m = bounds_of(model), len(model.constraint_lower)
    changes = []
    for place, side in np.argwhere(needed.T).tolist():
        kind, index = ("row", place) if place < m else ("variable", place - m)
        sides = "both" if bounds[LOWER, place] == bounds[UPPER, place] else ("lower", "upper")[side]
        asked = stated_bound(model, side, place)
        outward = float(OUTWARD[side, 0])
        attainable = asked + outward * float(needed[side, place])
        move = outward * float(advised[side, place])
        changes.append(Change(kind, index, owner_name(model, place), sides, asked, attainable, move))
    return changes
