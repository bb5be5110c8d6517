"""The one test of optimality. docs/algorithm.md states it in the user's units; here everything is scaled.

It reads a point, its multipliers and its derivatives. Feasibility, stationarity and Newton's decrement must all pass.
"""

import math
from collections.abc import Iterator

import numpy as np

from alrel._native import dual_errors, largest_excess
from alrel.iteration import SMALL_ERROR
from alrel.judgement.decrement import NewtonStep, newton_step
from alrel.judgement.degeneracy import Degeneracy, DegeneracySettings
from alrel.judgement.residuals import KktResiduals
from alrel.judgement.rounding import RoundingErrors, RoundingSettings
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON, ROUNDING, Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.scaling.curvature import difference_steps
from alrel.scaling.feasibility import DECREMENT_TOLERANCE, assess, constraint_scales
from alrel.scaling.scaled import LARGEST_GRADIENT, Point, ScaledProblem


class OptimalitySettings(Settings):
    # Dependent constraints leave the multipliers' step open, and these settle it. They can only add to the decrement.
    regularizations: tuple[float, ...] = (1e-14, 1e-8)
    visible: float = 1e3  # times tol: a dual residual that a user would notice
    least_scale: float = 0.0  # of a constraint, in the user's units
    refinements: int = 4  # Newton's steps on stationarity alone, at a degenerate point
    zero_guesses: int = 3  # each may show further constraints that fail


class Optimality:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector, options: Options) -> None:
        self.problem, self.point, self.options, self.settings = problem, point, options, OptimalitySettings.of(options)
        self.assessment = assess(problem, point)
        # A bound that does not exist has no multiplier, and none is needed where the objective is flat.
        is_idle = np.isinf(np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower))
        self.multipliers = np.where(is_idle, 0.0, multipliers) if self.assessment.largest_slope else np.zeros(problem.m)
        self.residuals = KktResiduals(problem, point, self.multipliers)
        self.rounding = RoundingErrors(self.residuals, RoundingSettings.of(options))
        self.degeneracy = Degeneracy(self.residuals, DegeneracySettings.of(options))
        self._answers: dict[str, bool] = {}  # by the prefix of the tolerances
        self._steps: dict[float, NewtonStep | None] = {}  # by regularization
        self.step: NewtonStep | None = None  # the one that has decided

    def holds(self, is_lenient: bool = False) -> bool:
        if (prefix := "acceptable_" * is_lenient) not in self._answers:
            self._answers[prefix] = self._holds(getattr(self.options, prefix + "tol"), prefix)
        return self._answers[prefix]

    def _holds(self, tol: float, prefix: str) -> bool:
        """What costs least goes first. The true rounding errors cost evaluations, and the predicted ones do not."""
        rounding, is_stationary = self.rounding, self._is_stationary
        if not self.may_be_feasible(tol, prefix):
            return False
        is_sloped = self.assessment.largest_slope != 0 or rounding.of_differences is not None
        is_rounded = is_sloped and not is_stationary(None, tol, prefix)
        if is_rounded and not is_stationary(rounding.predicted_z, tol, prefix):
            return False
        if is_rounded and not (is_stationary(rounding.in_sums, tol, prefix) or is_stationary(rounding.z, tol, prefix)):
            return False
        if (feasible := self._feasible_point(tol, prefix)) is None or not is_sloped:
            return feasible is not None
        gap = feasible.objective - self.point.objective
        return rounding.differences_suffice and self.step_passes(tol, gap, is_rounded) and self.degeneracy.is_convex

    def may_be_feasible(self, tol: float, prefix: str) -> bool:
        """A degenerate constraint's terms may vanish with its violation, so their ratio says nothing."""
        noise, is_feasible = self.residuals.constraint_noise, self._is_feasible
        return not self.assessment.is_lost_in_rounding and (
            is_feasible(noise, tol, prefix)
            or (self.degeneracy.is_possible and is_feasible(noise, tol, prefix, self.problem.constraint_units))
        )

    def _feasible_point(self, tol: float, prefix: str) -> Point | None:
        """This one, or at a degenerate one, its neighbour whose vanishing variables are zero."""
        if self._meets_constraints(tol, prefix):
            return self.point
        nearby = DECREMENT_TOLERANCE * tol * np.minimum(self.problem.units, 1.0)
        neighbours = with_exact_zeros(self, nearby) if self.degeneracy else ()
        return next((each.point for each in neighbours if each._meets_constraints(tol, prefix)), None)

    def _meets_constraints(self, tol: float, prefix: str) -> bool:
        is_met = self._is_feasible(None, tol, prefix) or self._is_feasible(self.rounding.constraints, tol, prefix)
        return is_met and not self._is_faked(tol)

    @cached
    def is_resolved(self) -> bool:
        """Of a point that passes: whether its near-zero variables and smallest costs do too. It decides no status."""
        problem, at, tol = self.problem, self.residuals, self.options.tol
        if self.step is None or self.degeneracy:
            return True
        terms = at.terms + at.curvature.over(at.abs_x)
        least = self.settings.visible * tol * problem.objective_unit / problem.units
        visible = np.maximum(math.sqrt(tol) * terms, least)
        return not np.count_nonzero((abs(self.step.hessian_dx) > visible) & (self.point.gradient != 0))

    @cached
    def scales(self) -> Vector:
        scales, least = constraint_scales(self.problem, self.point), self.settings.least_scale
        return np.maximum(scales, least * self.problem.constraint_units) if least else scales

    def _is_feasible(self, noise: Vector | None, tol: float, prefix: str, least: Vector | None = None) -> bool:
        name, violations, options = prefix + "constr_viol_tol", self.residuals.violations, self.options
        absolute = largest_excess(violations, None if name in options.given else noise, self.problem.scales.constraints)
        relative = largest_excess(violations, noise, self.scales if least is None else np.maximum(self.scales, least))
        return absolute <= getattr(options, name) and relative <= tol

    def _is_faked(self, tol: float) -> bool:
        """Whether a constraint holds at this point alone. Its slopes then mean nothing either, and give it no scale."""
        if self.problem.layout.degrees[1] <= 1:
            return False
        allowed = self.residuals.violations + tol * np.minimum(self.scales, self.problem.constraint_units)
        return bool(self.rounding.exceeds_nearby(allowed).any())

    def _is_stationary(self, noise: Vector | None, tol: float, prefix: str) -> bool:
        """Ipopt's dual infeasibility and complementarity. A tolerance that the user has set is meant to the letter."""
        problem, options = self.problem, self.options
        scale = max(problem.objective_unit, self.assessment.steepest / LARGEST_GRADIENT)
        if not all(error <= tol * scale for error in self._dual_errors(noise, problem.units, problem.constraint_units)):
            return False
        for side, name in enumerate((prefix + "dual_inf_tol", prefix + "compl_inf_tol")):
            excused = None if name in options.given else noise
            errors = self._dual_errors(excused, problem.variable_scales, problem.scales.constraints)
            if max(errors[side::2]) > getattr(options, name) * abs(problem.scales.objective):
                return False
        return True

    def _dual_errors(self, noise: Vector | None, units: Vector, constraint_units: Vector) -> tuple[float, ...]:
        """The largest z times a unit, far from its bound, and times its distance, near it. Then those of lambda."""
        at = self.residuals
        of_constraints = dual_errors(at.abs_multipliers, None, at.slacks, constraint_units)
        return dual_errors(at.abs_z, noise, at.distances, units) + of_constraints

    def step_passes(self, tol: float, gap: float = 0.0, is_rounded: bool = False) -> bool:
        """Newton's step decreases the objective little, or else moves little.

        `gap` is a known part of the objective's error. The point `is_rounded` if only rounding excuses its residual.
        """
        at, rounding = self.residuals, self.rounding

        def passes(constraint_noise: Vector | float, z_noise: Vector | None) -> bool:
            objective_noise = 0.0 if z_noise is None else ROUNDING * z_noise.dot(at.abs_x)
            bought = max(gap, at.abs_multipliers.dot(np.maximum(at.violations - constraint_noise, 0.0)))
            return self._decreases_little(tol, bought, objective_noise, is_rounded)

        if passes(0.0, None):
            return True
        return passes(at.constraint_noise, rounding.predicted_z) and passes(rounding.constraints, rounding.z)

    def _decreases_little(self, tol: float, bought: float, noise: float, is_rounded: bool) -> bool:
        """`bought` is what the violations are worth, and `noise` what the rounding of z does to the objective."""
        at, gradient, magnitudes = self.residuals, self.point.gradient, self.assessment.magnitudes
        share, errors = DECREMENT_TOLERANCE * tol, self.rounding.of_differences
        ranges = np.maximum(magnitudes, self.degeneracy.ranges) if self.degeneracy else magnitudes
        # At a free minimum the slopes vanish. A far origin inflates the one stand-in, and a constant the other.
        curved = min(abs(self.point.objective), at.curvature.over(magnitudes).dot(magnitudes))
        for step in self._newton_steps():
            slopes, self.step = np.minimum(abs(gradient), abs(gradient + step.hessian_dx)), step
            allowed = share * (tol * curved + slopes.dot(ranges)) + ROUNDING * at.terms.dot(at.abs_x)
            if errors is not None:
                allowed += errors.dot(np.minimum(abs(step.dx), difference_steps(self.problem, self.point)))
            elif is_rounded and step.unbounded > allowed:  # the rounding of x explains no slope without curvature
                return False
            decrease = bought + (0.0 if largest_excess(step.dx, None, magnitudes) <= share else step.decrease)
            if decrease + step.release <= allowed + noise:
                return True
            if step.release <= decrease:
                break
        return False

    def _newton_steps(self) -> Iterator[NewtonStep]:
        for regularization in self.settings.regularizations:
            if regularization not in self._steps:
                self._steps[regularization] = newton_step(self.residuals, regularization)
            if step := self._steps[regularization]:
                yield step


def refined(test: Optimality, tol: float) -> Iterator[Optimality]:
    """Newton's steps on stationarity alone, from a point that lacks nothing else.

    At a degenerate solution, steps that also lower the violation raise the multipliers, and so leave a dual residual
    however close they come.
    """
    problem = test.problem
    for _ in range(test.settings.refinements):
        if not (test.may_be_feasible(tol, "") and test.step_passes(tol) and test.step):
            return
        if (point := problem.differentiated(problem.clip(test.point.x + test.step.dx))) is None:
            return
        yield (test := Optimality(problem, point, test.step.multipliers, test.options))


def with_exact_zeros(failed: Optimality, most: Vector | float = SMALL_ERROR) -> Iterator[Optimality]:
    """Guesses which variables are zero at the solution: a ratio to a term that vanishes never gets small on the way.

    A guess excuses nothing. It is another point, and has to pass the same test.
    """
    problem, x, tol = failed.problem, failed.point.x, failed.options.tol
    is_vanishing = (x != 0) & (abs(x) <= most) & (problem.lower <= 0) & (problem.upper >= 0)
    if not np.count_nonzero(is_vanishing):
        return
    # Without an objective, nothing presses a variable onto its bound, and IDAES takes one that lies there for a fault.
    zeros = np.where(((problem.lower == 0) | (problem.upper == 0)) & (not problem.has_objective), EPSILON**2 * x, 0.0)

    def at_zero(is_zero: Mask) -> Optimality | None:
        point = problem.probe(np.where(is_zero, zeros, x))
        is_defined = point.is_finite and np.isfinite(largest(point.gradient) + largest(point.jacobian))
        return Optimality(problem, point, failed.multipliers, failed.options) if is_defined else None

    # First only those that a failing constraint needs, since others may be small and yet matter.
    test, is_zero = failed, np.zeros(problem.n, bool)
    for _ in range(failed.settings.zero_guesses):
        is_failing = test.residuals.violations - test.residuals.constraint_noise > tol * test.scales
        is_wanted = is_vanishing & (problem.jacobian.transposed_terms(failed.point.jacobian, 1.0 * is_failing) > 0)
        if not (is_wanted & ~is_zero).any() or not (following := at_zero(is_zero := is_zero | is_wanted)):
            break
        yield (test := following)
    if (is_zero != is_vanishing).any() and (following := at_zero(is_vanishing)):
        yield following
