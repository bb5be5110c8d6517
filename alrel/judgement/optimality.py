"""The one test of optimality. docs/algorithm.md states it in the user's units; here everything is scaled.

It reads a point, its multipliers and its derivatives. Feasibility, stationarity and Newton's decrement must all pass.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alrel._native import dual_errors, largest_excess
from alrel.iteration import SMALL_ERROR
from alrel.judgement import noisy
from alrel.judgement.decrement import NewtonStep, newton_step
from alrel.judgement.degeneracy import Degeneracy, DegeneracySettings
from alrel.judgement.floors import without_false_floors
from alrel.judgement.residuals import KktResiduals
from alrel.judgement.rounding import RoundingErrors, RoundingSettings
from alrel.linalg.factors import last_factors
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


class Tolerances(NamedTuple):
    """Holds the relative tolerance, and the names of the options that give Ipopt's three absolute ones."""

    tol: float
    violation: str = "constr_viol_tol"
    dual: str = "dual_inf_tol"
    complementarity: str = "compl_inf_tol"

    @classmethod
    def acceptable(cls, options: Options) -> "Tolerances":
        names = "acceptable_constr_viol_tol", "acceptable_dual_inf_tol", "acceptable_compl_inf_tol"
        return cls(options.acceptable_tol, *names)


class Optimality:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector, options: Options) -> None:
        self.problem = problem
        self.point = point
        self.options = options
        self.settings = OptimalitySettings.of(options)
        self.assessment = assess(problem, point)
        # A bound that does not exist has no multiplier, and none is needed where the objective is flat.
        is_idle = np.isinf(np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower))
        self.multipliers = np.where(is_idle, 0.0, multipliers) if self.assessment.largest_slope else np.zeros(problem.m)
        self.residuals = KktResiduals(problem, point, self.multipliers)
        self.rounding = RoundingErrors(self.residuals, RoundingSettings.of(options))
        self.degeneracy = Degeneracy(self.residuals, DegeneracySettings.of(options))
        self.step: NewtonStep | None = None  # the one that has decided
        self.has_lost_factors = False  # another matrix has taken their memory
        self._has_factored = False
        self._answers: dict[bool, bool] = {}  # by lenience
        self._steps: dict[float, NewtonStep | None] = {}  # by regularization

    def holds(self, is_lenient: bool = False) -> bool:
        """Tells whether the point is optimal, or with lenience whether it is acceptable."""
        if is_lenient not in self._answers:
            tolerances = Tolerances.acceptable(self.options) if is_lenient else Tolerances(self.options.tol)
            is_met = self._holds(tolerances) and not self._is_blurred(tolerances.tol)
            self._answers[is_lenient] = is_met or (is_lenient and self._holds_within_noise())
        return self._answers[is_lenient]

    def _is_blurred(self, tol: float) -> bool:
        """Tells whether noise may have passed the test: in the active constraints, or in what is differenced."""
        noise = self.problem.noise
        if noise is None:
            return False
        error = noise.of_lagrangian(self.multipliers)
        if self.problem.original.difference_steps() is None:
            error -= noise.objective
        return error > self._change_within(tol)

    def _holds_within_noise(self) -> bool:
        noise, at = self.problem.noise, self.residuals
        if noise is None or not noisy.meets_constraints(at, self.scales, self.options):
            return False
        is_sloped = self.assessment.largest_slope != 0 or self.rounding.of_differences is not None
        return not is_sloped or noisy.is_level_within(noise, at, self.rounding, self.options)

    def may_be_feasible(self, tol: float) -> bool:
        return self._may_be_feasible(Tolerances(tol))

    def _holds(self, tolerances: Tolerances) -> bool:
        """What costs least goes first. The true rounding errors cost evaluations, and the predicted ones do not."""
        if not self._may_be_feasible(tolerances):
            return False
        is_sloped = self.assessment.largest_slope != 0 or self.rounding.of_differences is not None
        is_rounded = is_sloped and not self._is_stationary(None, tolerances)
        if is_rounded and not self._is_stationary_but_for_rounding(tolerances):
            return False
        feasible = self._feasible_point(tolerances)
        if feasible is None:
            return False
        if not is_sloped:
            return True
        gap = feasible.objective - self.point.objective
        return (
            self.rounding.differences_suffice
            and self.step_passes(tolerances.tol, gap, is_rounded)
            and self.degeneracy.is_convex
        )

    def _may_be_feasible(self, tolerances: Tolerances) -> bool:
        if self.assessment.is_lost_in_rounding:
            return False
        noise = self.residuals.constraint_noise
        if self._is_feasible(noise, tolerances):
            return True
        # A degenerate constraint's terms may vanish with its violation, so their ratio says nothing.
        return self.degeneracy.is_possible and self._is_feasible(noise, tolerances, self.problem.constraint_units)

    def _feasible_point(self, tolerances: Tolerances) -> Point | None:
        """Returns this point, or at a degenerate one its neighbour whose vanishing variables are zero."""
        if self._meets_constraints(tolerances):
            return self.point
        if not self.degeneracy:
            return None
        nearby = DECREMENT_TOLERANCE * tolerances.tol * np.minimum(self.problem.units, 1.0)
        neighbours = with_exact_zeros(self, nearby)
        return next((each.point for each in neighbours if each._meets_constraints(tolerances)), None)

    def _meets_constraints(self, tolerances: Tolerances) -> bool:
        is_met = self._is_feasible(None, tolerances) or self._is_feasible(self.rounding.constraints, tolerances)
        return is_met and not self._is_spurious_root(tolerances.tol)

    @cached
    def is_resolved(self) -> bool:
        """Whether the near-zero variables and smallest costs of a point that passes do too. It decides no status."""
        problem, at, tol = self.problem, self.residuals, self.options.tol
        if self.step is None or self.degeneracy:
            return True
        terms = at.terms + at.curvature.over(at.abs_x)
        least = self.settings.visible * tol * problem.objective_unit / problem.units
        visible = np.maximum(math.sqrt(tol) * terms, least)
        return not np.count_nonzero((abs(self.step.hessian_dx) > visible) & (self.point.gradient != 0))

    def has_factors(self) -> bool:
        """Tells whether the layout's last factors are those of Newton's matrix here, and first makes them if need be.

        The test needs none where the objective has no slope, and a later problem may have overwritten them.
        """
        problem, layout = self.problem, self.problem.layout
        is_missing = self.has_lost_factors or (self.step is None and not self._has_factored)
        if is_missing or layout.problem is not problem.original:
            layout.problem = problem.original
            self._has_factored, self.has_lost_factors = True, False
            newton_step(self.residuals, self.settings.regularizations[0])
        return last_factors(layout).fit(problem.n + problem.m)

    @cached
    def resolution(self) -> float:
        """The least change of the objective that counts, beside a point that has passed."""
        noise = self.problem.noise
        hidden = noisy.NoisySettings.of(self.options).decrease * noise.of_lagrangian(self.multipliers) if noise else 0.0
        return self._change_within(self.options.tol) + hidden

    def _change_within(self, tol: float) -> float:
        at = self.residuals
        scale = min(1.0, self.problem.objective_unit) + self.assessment.objective_terms
        rounding = ROUNDING * (abs(self.point.objective) + np.nansum(at.terms * at.abs_x))
        return float(DECREMENT_TOLERANCE * tol * scale + rounding)

    @cached
    def scales(self) -> Vector:
        scales = constraint_scales(self.problem, self.point)
        if self.problem.m:
            scales = without_false_floors(scales, self.residuals)
        least = self.settings.least_scale
        return np.maximum(scales, least * self.problem.constraint_units) if least else scales

    def _excused(self, noise: Vector | None, option: str) -> Vector | None:
        """A tolerance that the user has set is meant to the letter, and forgives no rounding."""
        return None if option in self.options.given else noise

    def _is_feasible(self, noise: Vector | None, tolerances: Tolerances, least_scales: Vector | None = None) -> bool:
        violations, option = self.residuals.violations, tolerances.violation
        scales = self.scales if least_scales is None else np.maximum(self.scales, least_scales)
        absolute = largest_excess(violations, self._excused(noise, option), self.problem.scales.constraints)
        relative = largest_excess(violations, noise, scales)
        return absolute <= getattr(self.options, option) and relative <= tolerances.tol

    def _is_spurious_root(self, tol: float) -> bool:
        """Tells whether a constraint holds at this point alone. Its slopes then mean nothing, and give it no scale."""
        if self.problem.layout.degrees[1] <= 1:
            return False
        allowed = self.residuals.violations + tol * np.minimum(self.scales, self.problem.constraint_units)
        return bool(self.rounding.exceeds_nearby(allowed).any())

    def _is_stationary_but_for_rounding(self, tolerances: Tolerances) -> bool:
        rounding = self.rounding
        if not self._is_stationary(rounding.predicted_z, tolerances):
            return False
        return self._is_stationary(rounding.in_sums, tolerances) or self._is_stationary(rounding.z, tolerances)

    def _is_stationary(self, noise: Vector | None, tolerances: Tolerances) -> bool:
        """Tests Ipopt's dual infeasibility and complementarity, first relatively and then absolutely."""
        problem = self.problem
        allowed = tolerances.tol * max(problem.objective_unit, self.assessment.steepest / LARGEST_GRADIENT)
        if not all(error <= allowed for error in self._dual_errors(noise, problem.units, problem.constraint_units)):
            return False
        for kind, option in enumerate((tolerances.dual, tolerances.complementarity)):
            errors = self._dual_errors(
                self._excused(noise, option), problem.variable_scales, problem.scales.constraints
            )
            if max(errors[kind], errors[kind + 2]) > getattr(self.options, option) * abs(problem.scales.objective):
                return False
        return True

    def _dual_errors(self, noise: Vector | None, units: Vector, constraint_units: Vector) -> tuple[float, ...]:
        """Returns the largest z times a unit, far from its bound, and times its distance, near it. Then lambda's."""
        at = self.residuals
        of_variables = dual_errors(at.abs_z, noise, at.distances, units)
        of_constraints = dual_errors(at.abs_multipliers, None, at.slacks, constraint_units)
        return of_variables + of_constraints

    def step_passes(self, tol: float, gap: float = 0.0, is_rounded: bool = False) -> bool:
        """Tells whether Newton's step decreases the objective little, or else moves little.

        `gap` is a known part of the objective's error. The point `is_rounded` if only rounding excuses its residual.
        """
        at, rounding = self.residuals, self.rounding

        def passes(constraint_noise: Vector | float, z_noise: Vector | None) -> bool:
            objective_noise = 0.0 if z_noise is None else ROUNDING * z_noise.dot(at.abs_x)
            bias = max(gap, at.abs_multipliers.dot(np.maximum(at.violations - constraint_noise, 0.0)))
            return self._decreases_little(tol, bias, objective_noise, is_rounded)

        if passes(0.0, None):
            return True
        return passes(at.constraint_noise, rounding.predicted_z) and passes(rounding.constraints, rounding.z)

    def _decreases_little(self, tol: float, bias: float, noise: float, is_rounded: bool) -> bool:
        """`bias` is what the violations do to the objective, and `noise` what the rounding of z does."""
        at, gradient, magnitudes = self.residuals, self.point.gradient, self.assessment.magnitudes
        share = DECREMENT_TOLERANCE * tol
        errors = self.rounding.of_differences
        ranges = np.maximum(magnitudes, self.degeneracy.ranges) if self.degeneracy else magnitudes
        # At a free minimum the slopes vanish. A far origin inflates the one stand-in, and a constant the other.
        curved = min(abs(self.point.objective), at.curvature.over(magnitudes).dot(magnitudes))
        for step in self._newton_steps():
            self.step = step
            slopes = np.minimum(abs(gradient), abs(gradient + step.hessian_dx))
            allowed = share * (tol * curved + slopes.dot(ranges)) + ROUNDING * at.terms.dot(at.abs_x)
            if errors is not None:
                allowed += errors.dot(np.minimum(abs(step.dx), difference_steps(self.problem, self.point)))
            elif is_rounded and step.unbounded > allowed:  # the rounding of x explains no slope without curvature
                return False
            moves_little = largest_excess(step.dx, None, magnitudes) <= share
            decrease = bias if moves_little else bias + step.decrease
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
    """Takes Newton's steps on stationarity alone, from a point that lacks nothing else.

    At a degenerate solution, steps that also lower the violation raise the multipliers, and so leave a dual residual
    however close they come.
    """
    problem = test.problem
    for _ in range(test.settings.refinements):
        if not (test.may_be_feasible(tol) and test.step_passes(tol) and test.step):
            return
        point = problem.differentiated(problem.clip(test.point.x + test.step.dx))
        if point is None:
            return
        test = Optimality(problem, point, test.step.multipliers, test.options)
        yield test


def with_exact_zeros(failed: Optimality, most: Vector | float = SMALL_ERROR) -> Iterator[Optimality]:
    """Guesses which variables are zero at the solution: a ratio to a term that vanishes never gets small on the way.

    A guess excuses nothing. It is another point, and has to pass the same test.
    """
    problem, x, tol = failed.problem, failed.point.x, failed.options.tol
    is_vanishing = (x != 0) & (abs(x) <= most) & (problem.lower <= 0) & (problem.upper >= 0)
    if not np.count_nonzero(is_vanishing):
        return
    zeros = np.zeros(problem.n)
    if not problem.has_objective:  # then nothing presses a variable onto its bound, which IDAES takes for a fault
        zeros = np.where((problem.lower == 0) | (problem.upper == 0), EPSILON**2 * x, 0.0)

    def at_zero(is_zero: Mask) -> Optimality | None:
        point = problem.probe(np.where(is_zero, zeros, x))
        is_defined = point.is_finite and np.isfinite(largest(point.gradient) + largest(point.jacobian))
        return Optimality(problem, point, failed.multipliers, failed.options) if is_defined else None

    # First come only those that a failing constraint needs, since others may be small and yet matter.
    test, is_zero = failed, np.zeros(problem.n, bool)
    for _ in range(failed.settings.zero_guesses):
        is_failing = test.residuals.violations - test.residuals.constraint_noise > tol * test.scales
        is_wanted = is_vanishing & (problem.jacobian.transposed_terms(failed.point.jacobian, 1.0 * is_failing) > 0)
        if not (is_wanted & ~is_zero).any():
            break
        is_zero = is_zero | is_wanted
        following = at_zero(is_zero)
        if following is None:
            break
        test = following
        yield test
    if (is_zero != is_vanishing).any() and (following := at_zero(is_vanishing)):
        yield following
