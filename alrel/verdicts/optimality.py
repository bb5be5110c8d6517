"""The one test of optimality. docs/statuses.md states it in the user's units; here everything is scaled.

It reads a point, its multipliers and its derivatives. Feasibility, stationarity and Newton's decrement must all pass.
"""

import math
from collections.abc import Iterator

import numpy as np

from alrel._native import dual_errors, largest_excess
from alrel.iteration import SMALL_ERROR
from alrel.options import Options, Settings
from alrel.problem.curvature import difference_steps
from alrel.problem.feasibility import DECREMENT_TOLERANCE, assess, constraint_scales
from alrel.problem.scaled import LARGEST_GRADIENT, Point, ScaledProblem
from alrel.runtime.arrays import EPSILON, ROUNDING, Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.verdicts.decrement import NewtonStep, newton_step
from alrel.verdicts.residuals import KktResiduals
from alrel.verdicts.rounding import RoundingErrors, RoundingSettings


class OptimalitySettings(Settings):
    # Dependent constraints leave the multipliers' step open, and these settle it. They can only add to the decrement.
    regularizations: tuple[float, ...] = (1e-14, 1e-8)
    visible: float = 1e3  # times tol: a dual residual that a user would notice
    resolved: float = 1e-3  # of z's change over the step of a second difference: the most that the first may be off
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
        self._answers: dict[str, bool] = {}  # by the prefix of the tolerances
        self._steps: dict[float, NewtonStep | None] = {}  # by regularization
        self._step: NewtonStep | None = None  # the one that has decided

    def holds(self, is_lenient: bool = False) -> bool:
        if (prefix := "acceptable_" * is_lenient) not in self._answers:
            self._answers[prefix] = self._holds(getattr(self.options, prefix + "tol"), prefix)
        return self._answers[prefix]

    def _holds(self, tol: float, prefix: str) -> bool:
        """The true rounding errors cost evaluations. So none, and then the predicted ones, go first."""
        rounding, is_feasible, is_stationary = self.rounding, self._is_feasible, self._is_stationary
        if self.assessment.is_lost_in_rounding or not is_feasible(self.residuals.constraint_noise, tol, prefix):
            return False
        is_sloped = self.assessment.largest_slope != 0 or rounding.of_differences is not None
        if is_sloped and not is_stationary(None, tol, prefix):  # noqa: SIM102
            if not (is_stationary(rounding.predicted_z, tol, prefix) and is_stationary(rounding.z, tol, prefix)):
                return False
        is_met = is_feasible(None, tol, prefix) or is_feasible(rounding.constraints, tol, prefix)
        if not is_met or self._is_faked(tol):
            return False
        if not (is_sloped and self._differences_suffice()):
            return not is_sloped
        return self._step_passes(0.0, 0.0, tol) or self._step_passes(rounding.constraints, rounding.z, tol)

    @cached
    def is_resolved(self) -> bool:
        """Of a point that passes: whether its near-zero variables and smallest costs do too. It decides no status."""
        problem, at, tol = self.problem, self.residuals, self.options.tol
        if self._step is None:
            return True
        terms = at.terms + at.curvature.over(at.abs_x)
        least = self.settings.visible * tol * problem.objective_unit / problem.units
        visible = np.maximum(math.sqrt(tol) * terms, least)
        return not np.count_nonzero((abs(self._step.hessian_dx) > visible) & (self.point.gradient != 0))

    @cached
    def scales(self) -> Vector:
        return constraint_scales(self.problem, self.point)

    def _is_feasible(self, noise: Vector | None, tol: float, prefix: str) -> bool:
        name, violations, options = prefix + "constr_viol_tol", self.residuals.violations, self.options
        absolute = largest_excess(violations, None if name in options.given else noise, self.problem.scales.constraints)
        return absolute <= getattr(options, name) and largest_excess(violations, noise, self.scales) <= tol

    def _is_faked(self, tol: float) -> bool:
        """Whether a constraint holds at this point alone. Its slopes then mean nothing either, and give it no scale."""
        if self.problem.layout.degrees[1] <= 1:
            return False
        excess = self.rounding.violations_nearby - self.residuals.violations
        excess -= tol * np.minimum(self.scales, self.problem.constraint_units)
        return bool(np.count_nonzero(excess > 0) and np.count_nonzero(excess > self.rounding.constraints))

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

    def _differences_suffice(self) -> bool:
        """Their error excuses a dual residual. On a plateau or under noise it would excuse anything."""
        if (errors := self.rounding.of_differences) is None:
            return True
        at, steps, share = self.residuals, difference_steps(self.problem, self.point), self.settings.resolved
        is_held = (errors < at.abs_z) & (at.distances <= steps)
        return bool((is_held | (errors <= share * (at.curvature.over(steps) + share * at.terms))).all())

    def _step_passes(self, constraint_noise: Vector | float, z_noise: Vector | float, tol: float) -> bool:
        """Newton's step decreases the objective little, or else moves little."""
        at, gradient, magnitudes = self.residuals, self.point.gradient, self.assessment.magnitudes
        share = DECREMENT_TOLERANCE * tol
        bought = at.abs_multipliers.dot(np.maximum(at.violations - constraint_noise, 0.0))
        # At a free minimum the slopes vanish. A far origin inflates the one stand-in, and a constant the other.
        curved = min(abs(self.point.objective), at.curvature.over(magnitudes).dot(magnitudes))
        least = share * tol * curved + ROUNDING * (at.terms + z_noise).dot(at.abs_x)
        for regularization in self.settings.regularizations:
            if regularization not in self._steps:
                self._steps[regularization] = newton_step(at, regularization)
            if (step := self._steps[regularization]) is None:
                continue
            allowed = least + share * np.minimum(abs(gradient), abs(gradient + step.hessian_dx)).dot(magnitudes)
            if (errors := self.rounding.of_differences) is not None:
                allowed += errors.dot(np.minimum(abs(step.dx), difference_steps(self.problem, self.point)))
            decrease = bought + (0.0 if largest_excess(step.dx, None, magnitudes) <= share else step.decrease)
            self._step = step
            if decrease + step.release <= allowed or step.release <= decrease:
                return bool(decrease + step.release <= allowed)
        return False


def with_exact_zeros(failed: Optimality) -> Iterator[Optimality]:
    """Guesses which variables are zero at the solution: a ratio to a term that vanishes never gets small on the way.

    A guess excuses nothing. It is another point, and has to pass the same test.
    """
    problem, x, tol = failed.problem, failed.point.x, failed.options.tol
    is_vanishing = (x != 0) & (abs(x) <= SMALL_ERROR) & (problem.lower <= 0) & (problem.upper >= 0)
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
