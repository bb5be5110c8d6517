"""Finds a set of bounds in conflict, and on request one of which none can be spared: Chinneck's deletion filter."""

import numpy as np

from alrel.iteration import Candidate
from alrel.model.bounds import LOWER, UPPER, bounds_of, is_constraint
from alrel.result import Iis, Status
from alrel.runtime.arrays import Mask
from alrel.schedule.conflict.certificates import Certificates, multipliers_of
from alrel.schedule.context import Plan

NOISE = 1e-6  # of the certificate's largest term
REACHED = 1e-4  # of a variable's size: a bound that is further away has only what is left of the stationarity error
# AMPL's values of the suffix iis
AT_LOWER, FIXED, AT_UPPER, MEMBER, POSSIBLE_MEMBER, POSSIBLY_AT_LOWER, POSSIBLY_AT_UPPER = range(1, 8)


class ConflictingSet:
    """Its masks cover all bounds, as model/bounds.py describes them."""

    def __init__(self, certificates: Certificates) -> None:
        self.variants = certificates.variants
        self.journal = certificates.journal
        self.certificate = certificates.found[0]
        problem = self.variants.problem
        self.bounds = bounds_of(problem)
        self.is_constraint = is_constraint(problem)
        self.is_equation = self.bounds[LOWER] == self.bounds[UPPER]
        self.is_fixed = self.is_equation & ~self.is_constraint
        self.is_given = np.tile(problem.immovable() | self.is_fixed, (2, 1))  # data, and definitions
        self.is_member = self._members(self.certificate)
        self.is_irreducible = False

    def reduce(self) -> Plan[None]:
        """Drops one bound at a time, and keeps it only if the others can then be met."""
        self.journal.note("Looking for an irreducible set of constraints and bounds in conflict.")
        is_given = self.is_given
        x = self.certificate.x
        is_kept = self.is_member
        conflict = yield from self.variants.conflict_among(is_kept | is_given, x)
        if not conflict:
            is_kept = np.isfinite(self.bounds)  # the certificate's smallest weights were needed
        is_tried = is_given.copy()
        is_needed = np.zeros(self.bounds.shape, bool)
        while (is_kept & ~is_tried).any():
            is_dropped = self._first_of(is_kept & ~is_tried)
            is_tried |= is_dropped
            outcome = yield from self.variants.search_among((is_kept & ~is_dropped) | is_given, x)
            if outcome.status is Status.OPTIMAL:
                is_needed |= is_dropped
            elif outcome.status is Status.INFEASIBLE and outcome.candidate:
                fewer = (self._members(outcome.candidate) & is_kept) | is_needed
                is_kept = is_kept & ~is_dropped
                if (is_kept & ~fewer & ~is_given).any():
                    conflict = yield from self.variants.conflict_among(fewer | is_given, x)
                    if conflict:
                        is_kept = fewer
            if is_kept.sum() < self.is_member.sum():  # a limit may end the search
                self.is_member = is_kept
        if not (is_kept & ~is_given & ~is_needed).any():
            self.is_member = is_kept
        self.is_irreducible = not (self.is_member & ~is_given & ~is_needed).any()

    def as_iis(self) -> Iis:
        """Returns the set in the user's model."""
        lower, upper = self.is_member & ~self.is_fixed
        cases = [self.is_constraint & (lower | upper), lower & upper, lower, upper]
        if self.is_irreducible:
            codes = np.select(cases, [MEMBER, FIXED, AT_LOWER, AT_UPPER])
        else:
            codes = np.select(cases, [POSSIBLE_MEMBER, POSSIBLE_MEMBER, POSSIBLY_AT_LOWER, POSSIBLY_AT_UPPER])
        chain = self.variants.chain
        of_constraints = chain.of_constraints(codes[self.is_constraint])
        of_variables = chain.of_variables(codes[~self.is_constraint])
        return Iis(of_constraints, of_variables, self.is_irreducible)

    def _first_of(self, is_candidate: Mask) -> Mask:
        """Chooses one bound, or both sides of an equation."""
        side, place = np.argwhere(is_candidate)[0]
        is_chosen = np.zeros(self.bounds.shape, bool)
        if self.is_equation[place]:
            is_chosen[:, place] = True
        else:
            is_chosen[side, place] = True
        return is_chosen

    def _members(self, certificate: Candidate) -> Mask:
        """Tells which bounds have a visible weight in the certificate. An equation counts with both of its sides."""
        scales = self.variants.scales
        shares = multipliers_of(certificate) * np.where(np.isfinite(scales), scales, 1.0)
        x = np.r_[np.zeros(np.count_nonzero(self.is_constraint)), certificate.x]
        is_reached = self.is_constraint | (abs(x - self.bounds) <= REACHED * np.maximum(abs(x), 1.0))
        is_member = (shares > NOISE * shares.max()) & is_reached
        return is_member | (is_member.any(axis=0) & self.is_equation & self.is_constraint)
