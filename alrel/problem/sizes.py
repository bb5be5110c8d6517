"""Estimates how large each variable is, from the model alone.

A start that the user has chosen is a first size. From there, and from the rows' constants, sizes spread to the
variables that start at zero or on a bound: their terms should be about as large as the others in their functions.
These rules commute with a change of units. Where they say nothing, or contradict each other, the user's units decide.
"""

import numpy as np

from alrel._native import largest
from alrel._types import Mask, Vector
from alrel.problem.bounds import clip
from alrel.problem.row_sizes import RESIDUE
from alrel.problem.scaled import ScaledProblem, Sizes

MOST_PROBES, MOST_SWEEPS, SETTLED = 5, 12, 0.3
PROBE_SHARE = 0.1  # of its size, by which a variable leaves zero, so that its products show
REACH_SHARE = 0.1  # a start that is smaller than this share of its reach is only a way to write zero
MOST_BEND = 3  # times the move by which curvature alone changes a row by its largest term
NARROW_BOX = 100  # a start on a bound is a size if the other bound is at most this much larger
OBJECTIVE_VOTE = 0.5  # against a row's. Costs differ more than the terms of a balance do.
COMPUTED_ZERO = 1e-11  # of a row's coefficients: a smaller constant is what rounding has left of a zero
CONTRADICTION = 100  # a row that is this far out of its variables' reach


class Slopes:
    """The magnitudes of the unscaled problem's values and derivatives at x. What is undefined there counts as zero."""

    def __init__(self, problem: ScaledProblem, x: Vector) -> None:
        self.problem, self.x, self.matrix = problem, x, problem.jacobian
        point = problem.probe(x)
        self.is_defined = bool(np.isfinite(point.objective + largest(point.rows)))
        self.objective = abs(point.objective) if np.isfinite(point.objective) else 0.0
        self.constants = np.maximum(_finite(point.rows), _finite(problem.nearest_bounds(point.rows)))
        self.violations = _finite(problem.shifts(point.rows))
        self.gradient, self.jacobian = _finite(point.gradient), _finite(point.jacobian)
        self._signed_gradient = point.gradient
        has_curvature = problem.layout.degrees[0] > 1
        self.curvature = self._diagonal(1.0, np.zeros(problem.m)) if has_curvature else np.zeros(problem.n)

    def complete(self, other: "Slopes") -> None:
        """Takes from another point what is zero at this one."""
        if other.is_defined:
            self.x = other.x
            self.gradient = np.where(self.gradient, self.gradient, other.gradient)
            self.jacobian = np.where(self.jacobian, self.jacobian, other.jacobian)
            self.curvature = np.where(self.curvature, self.curvature, other.curvature)

    def measure_curvature(self, x: Vector, step: Vector) -> None:
        """By a difference of gradients, in the place of the Hessian's diagonal."""
        moved = self.problem.moved(x, step * self.problem.layout.irregular_signs)
        self.x, self.curvature = x, _finite((self.problem.probe(moved).gradient - self._signed_gradient) / (moved - x))

    def row_sizes(self, sizes: Vector) -> Vector:
        return np.maximum(self.constants, self.matrix.weighted_row_maxima(self.jacobian, sizes))

    def objective_terms(self, sizes: Vector) -> Vector:
        return sizes * np.maximum(self.gradient, self.curvature * sizes)

    def objective_steepness(self, term: float) -> Vector:
        """One over the move that changes the objective by `term`."""
        return np.maximum(self.gradient / term, np.sqrt(self.curvature / term))

    def bends(self, sizes: Vector) -> Vector:
        """One over the move by which curvature alone changes one of a variable's rows by its largest term."""
        if self.problem.layout.degrees[1] <= 1 or not self.problem.m:
            return np.zeros(len(sizes))
        unequal = 1 + np.cos(np.arange(self.problem.m) ** 2.0) / 2  # so that opposite rows do not cancel
        return np.sqrt(self._diagonal(0.0, unequal * _inverse(self.row_sizes(sizes))))

    def reach(self, sizes: Vector, bends: Vector) -> Vector:
        """How far each variable can move before it changes a function by its largest term. Zero where nothing tells."""
        steepness = np.maximum(
            self.matrix.weighted_column_maxima(self.jacobian, _inverse(self.row_sizes(sizes))), bends
        )
        if term := largest(self.objective_terms(sizes)):
            steepness = np.maximum(steepness, self.objective_steepness(term))
        return _inverse(steepness)

    def _diagonal(self, objective_weight: float, weights: Vector) -> Vector:
        if not self.problem.has_curvature:
            return np.zeros(self.problem.n)
        return abs(self.problem.layout.hessian_diagonal(self.problem.hessian(self.x, weights, objective_weight)))


def estimate_sizes(problem: ScaledProblem, x: Vector, given: Vector) -> Sizes:
    """`problem` is unscaled, and x within its bounds. `given` has the sizes that the user states, and zeros."""
    least, most = np.where(given, given, abs(x)), np.maximum(abs(problem.lower), abs(problem.upper))
    is_residue = (abs(x) < RESIDUE) & (given == 0)  # its functions must vouch for such a start
    is_inside = (problem.lower < x) & (x < problem.upper) & ~is_residue
    is_placed = (given > 0) | is_inside | (most <= NARROW_BOX * least)
    slopes = Slopes(problem, x)
    if x[is_residue].any() and (cleared := Slopes(problem, problem.clip(x * ~is_residue))).is_defined:
        slopes, x = cleared, cleared.x
    sizes = least
    if not is_placed.all():
        sizes = _Spreading(slopes, is_placed, least, most).run()
        if problem.layout.degrees[0] > 1 and not problem.has_curvature:
            slopes.measure_curvature(x, PROBE_SHARE * sizes * ~is_placed)
            sizes = _Spreading(slopes, is_placed, least, most).run()
    bends = slopes.bends(sizes)
    grown = np.maximum(least, REACH_SHARE * np.minimum(slopes.reach(sizes, bends), most))
    curbed = np.maximum(least, np.minimum(sizes, MOST_BEND / bends))  # a slope near zero suggests any size
    sizes = np.where(given, given, np.where(is_placed, grown, curbed))
    rows = slopes.row_sizes(sizes)
    return Sizes(sizes, np.where(rows, rows, np.inf))


class _Spreading:
    """Finds the sizes of the variables that are not placed. Zero stands for one that is not known yet."""

    def __init__(self, slopes: Slopes, is_placed: Mask, least: Vector, most: Vector) -> None:
        self.slopes, self.is_placed, self.least, self.most = slopes, is_placed, least, most
        self.sizes = np.where(is_placed, least, 0.0)
        self.cost = 0.0  # the objective's median term

    def run(self) -> Vector:
        slopes, problem = self.slopes, self.slopes.problem
        x, (objective_degree, row_degree) = slopes.x, problem.layout.degrees
        for probes_left in reversed(range(MOST_PROBES)):
            known = np.count_nonzero(self.sizes)
            self._equilibrate()
            if known == problem.n:
                break
            if np.count_nonzero(self.sizes) == known or probes_left == 1:
                self._seed()
            if (objective_degree > 2 or row_degree > 1) and not (slopes.jacobian.all() and slopes.gradient.all()):
                step = PROBE_SHARE * abs(problem.layout.irregular_signs) * self.sizes * ~self.is_placed
                slopes.complete(Slopes(problem, problem.moved(x, step)))
        self._set(np.where(self.sizes, self.sizes, 1.0))
        shortfall = largest(slopes.violations * _inverse(slopes.matrix.times(slopes.jacobian, self.sizes)))
        if shortfall > CONTRADICTION:
            self._set(np.maximum(self.sizes, np.minimum(shortfall * self.sizes, 1.0)))
        return self.sizes

    def _set(self, found: Vector) -> None:
        self.sizes = np.where(self.is_placed | (found == 0), self.sizes, clip(found, self.least, self.most))

    def _equilibrate(self) -> None:
        """Sinkhorn's method. Its means are arithmetic, so that a tiny coefficient has no say."""
        slopes, matrix, jacobian = self.slopes, self.slopes.matrix, self.slopes.jacobian
        has_entry, has_cost = 1.0 * (jacobian > 0), 1.0 * (slopes.gradient + slopes.curvature > 0)
        lengths = matrix.times(has_entry, np.ones(len(self.sizes)))
        is_computed_zero = slopes.constants < np.where(lengths > 1, COMPUTED_ZERO, RESIDUE) * matrix.row_maxima(
            jacobian
        )
        constants = np.where(is_computed_zero, 0.0, slopes.constants * _inverse(lengths))
        for _ in range(MOST_SWEEPS):
            sizes, is_known = self.sizes, 1.0 * (self.sizes > 0)
            counts = matrix.times(has_entry, is_known) + (constants > 0)
            weights = counts * _inverse(matrix.times(jacobian, sizes) + constants)  # one over each row's mean term
            votes = matrix.transposed_times(has_entry, 1.0 * (weights > 0))
            steepness = matrix.transposed_times(jacobian, weights)
            # Fixed once: where the rows and the costs disagree, each would inflate the other's sizes.
            if not self.cost and (terms := slopes.objective_terms(sizes)).any():
                self.cost = float(np.sort(terms[terms > 0])[(np.count_nonzero(terms) - 1) // 2])
            if self.cost:
                votes += OBJECTIVE_VOTE * has_cost
                steepness += OBJECTIVE_VOTE * slopes.objective_steepness(self.cost)
            self._set(votes * _inverse(steepness))
            if (abs(self.sizes - sizes) <= SETTLED * self.sizes).all():
                break

    def _seed(self) -> None:
        """From the best of the weaker hints that tells of an unknown size."""
        slopes = self.slopes
        for hint in (
            slopes.gradient * _inverse(slopes.curvature),
            np.sqrt(slopes.objective * _inverse(slopes.curvature)),
            _finite(self.most),
            slopes.objective * _inverse(slopes.gradient),
            np.ones(len(self.sizes)),
        ):
            if hint[self.sizes == 0].any():
                return self._set(np.where(self.sizes, self.sizes, hint))
        return None


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), abs(values), 0.0)


def _inverse(values: Vector) -> Vector:
    return np.where(values > 1e-150, 1 / values, 0.0)
