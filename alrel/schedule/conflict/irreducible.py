"""A set of bounds in conflict, and on request one of which none can be spared: Chinneck's deletion filter."""

import numpy as np

from alrel.iteration import Candidate
from alrel.model.bounds import LOWER, UPPER, bounds_of, is_constraint
from alrel.result import Iis
from alrel.runtime.arrays import Mask, Vector
from alrel.schedule.conflict.certificates import Certificates, multipliers_of

NOISE = 1e-6  # of the certificate's largest term
# AMPL's values of the suffix iis
AT_LOWER, FIXED, AT_UPPER, MEMBER, POSSIBLE_MEMBER, POSSIBLY_AT_LOWER, POSSIBLY_AT_UPPER = range(1, 8)


def conflicting_set(certificates: Certificates) -> Iis:
    variants, progress, certificate = certificates.variants, certificates.progress, certificates.found[0]
    model, bounds = variants.model, bounds_of(variants.model)
    is_general, is_equation = is_constraint(model), bounds[LOWER] == bounds[UPPER]
    is_given = np.tile(model.immovable() | (is_equation & ~is_general), (2, 1))  # data, and definitions

    def members(of: Candidate) -> Mask:
        shares = multipliers_of(of) * np.where(np.isfinite(variants.scales), variants.scales, 1.0)
        is_member = (shares > NOISE * shares.max()) & _is_reached(of, bounds, is_general)
        return is_member | (is_member.any(axis=0) & is_equation & is_general)

    is_member, is_needed = members(certificate), np.zeros(bounds.shape, bool)
    if progress.options.iisfind:
        progress.note("Looking for an irreducible set of constraints and bounds in conflict.")
        # The certificate's smallest weights may have been needed.
        is_kept = is_member if variants.conflict_among(is_member | is_given, certificate.x) else np.isfinite(bounds)
        is_tried = is_given.copy()
        while (is_kept & ~is_tried).any() and not progress.is_over:
            side, place = np.argwhere(is_kept & ~is_tried)[0]
            is_dropped = np.zeros(bounds.shape, bool)
            is_dropped[slice(None) if is_equation[place] else side, place] = True
            is_tried |= is_dropped
            is_feasible, conflict = variants.judge((is_kept & ~is_dropped) | is_given, certificate.x)
            if is_feasible:
                is_needed |= is_dropped
            elif conflict:
                is_kept, fewer = is_kept & ~is_dropped, members(conflict) & is_kept | is_needed
                if (is_kept & ~fewer & ~is_given).any() and variants.conflict_among(fewer | is_given, certificate.x):
                    is_kept = fewer
        is_checked = not (is_kept & ~is_given & ~is_needed).any()
        is_member = is_kept if is_checked or is_kept.sum() < is_member.sum() else is_member
    is_member &= ~(is_given & is_equation & ~is_general)
    is_irreducible = progress.options.iisfind and not (is_member & ~is_given & ~is_needed).any()
    codes = _codes(is_member, is_general, is_irreducible)
    return Iis(codes[is_general], codes[~is_general], bool(is_irreducible))


def _is_reached(certificate: Candidate, bounds: Vector, is_general: Mask) -> Mask:
    """A variable's bound that the point stays away from has only what is left of the stationarity error."""
    x = np.r_[np.zeros(np.count_nonzero(is_general)), certificate.x]
    return is_general | (abs(x - bounds) <= 1e-4 * np.maximum(abs(x), 1.0))


def _codes(is_member: Mask, is_general: Mask, is_certain: bool) -> Vector:
    lower, upper = is_member
    cases = [is_general & (lower | upper), lower & upper, lower, upper]
    if is_certain:
        return np.select(cases, [MEMBER, FIXED, AT_LOWER, AT_UPPER])
    return np.select(cases, [POSSIBLE_MEMBER, POSSIBLE_MEMBER, POSSIBLY_AT_LOWER, POSSIBLY_AT_UPPER])
