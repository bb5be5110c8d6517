"""The one test of optimality. docs/statuses.md states it in the user's units; here everything is scaled.

It reads a point, its multipliers and its derivatives. The rows, the forces and the gain must all pass.
"""

from functools import cached_property

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.options.declared import Options
from alrel.problem.curvature import difference_steps
from alrel.problem.row_sizes import is_swamped, row_sizes
from alrel.problem.scaled import LARGEST_GRADIENT, ROUNDING, Point, ScaledProblem
from alrel.subproblem import GAIN_ALLOWANCE
from alrel.verdicts.balance import Balance, ratio
from alrel.verdicts.gain import SOFTNESSES, NewtonStep, newton_step
from alrel.verdicts.noise import Noise

VISIBLE = 1e3  # times tol, in the user's units
RESOLVED = 1e-3  # of a force's change over the step of a second difference: the most that the first may be off


class Optimality:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector, options: Options) -> None:
        self.problem, self.point, self.options = problem, point, options
        # A row cannot push against a limit that it lacks, and need not push where the objective is flat.
        is_idle = np.isinf(np.where(multipliers > 0, problem.row_upper, problem.row_lower)) | (not point.gradient.any())
        self.multipliers = np.where(is_idle, 0.0, multipliers)
        self.balance = Balance(problem, point, self.multipliers)
        self.noise = Noise(self.balance)
        self._steps: dict[float, NewtonStep | None] = {}  # by softness
        self._step: NewtonStep | None = None  # the one that has decided

    def holds(self, is_lenient: bool = False) -> bool:
        """The predicted noise is cheap and no smaller than the true one, so it goes first."""
        prefix, noise = "acceptable_" * is_lenient, self.noise
        tol = getattr(self.options, prefix + "tol")
        if not self._rows_pass(self.balance.row_noise, tol, prefix) or is_swamped(self.problem, self.point):
            return False
        is_sloped = self.point.gradient.any() or noise.doubts is not None
        if is_sloped and not self._forces_pass(noise.predicted_forces, tol, prefix):
            return False
        if not self._rows_pass(noise.rows, tol, prefix) or self._is_faked(tol):
            return False
        return not is_sloped or (
            self._forces_pass(noise.forces, tol, prefix) and self._differences_suffice() and self._step_passes(tol)
        )

    def is_sharp(self) -> bool:
        """Of a point that passes: whether its traces and its smallest costs are resolved too. It decides no status."""
        problem, balance, tol = self.problem, self.balance, self.options.tol
        if self._step is None:
            return True
        terms = balance.terms + balance.curvature.over(balance.x)
        visible = np.maximum(np.sqrt(tol) * terms, VISIBLE * tol * problem.objective_unit / problem.units)
        return not ((abs(self._step.bends) > visible) & (self.point.gradient != 0)).any()

    def row_errors(self, noise: Vector | float) -> Vector:
        return ratio(np.maximum(self.balance.violations - noise, 0.0), self._row_sizes)

    @cached_property
    def _row_sizes(self) -> Vector:
        return row_sizes(self.problem, self.point)

    def _rows_pass(self, noise: Vector | float, tol: float, prefix: str) -> bool:
        limit = prefix + "constr_viol_tol"
        violations = self.balance.violations - (0.0 if limit in self.options.given else noise)
        return largest(self.row_errors(noise)) <= tol and bool(
            (violations <= getattr(self.options, limit) * self.problem.scales.rows).all()
        )

    def _is_faked(self, tol: float) -> bool:
        """Whether a row holds at this point alone. Its slopes then mean nothing either, and so give it no size."""
        allowed = self.balance.violations + self.noise.rows + tol * np.minimum(self._row_sizes, self.problem.row_units)
        return bool((self.noise.violations_nearby > allowed).any())

    def _forces_pass(self, noise: Vector, tol: float, prefix: str) -> bool:
        """Ipopt's dual infeasibility and complementarity. A limit that the user has set is meant to the letter."""
        problem, balance, options = self.problem, self.balance, self.options
        beyond_noise = np.maximum(balance.forces - noise, 0.0)
        errors, _ = self._unsupported(beyond_noise, problem.units, problem.row_units)
        size = max(problem.objective_unit, largest(self.point.gradient * problem.units) / LARGEST_GRADIENT)
        if not largest(errors) <= tol * size:
            return False
        for limit, is_for_far in ((prefix + "dual_inf_tol", True), (prefix + "compl_inf_tol", False)):
            forces = balance.forces if limit in options.given else beyond_noise
            errors, is_far = self._unsupported(forces, problem.columns, problem.scales.rows)
            if largest(errors[is_far == is_for_far]) > getattr(options, limit) * abs(problem.scales.objective):
                return False
        return True

    def _unsupported(self, forces: Vector, units: Vector, row_units: Vector) -> tuple[Vector, Vector]:
        """Each force and multiplier times its gap, or times one unit if that is less; and where it is."""
        balance, units = self.balance, np.concatenate((units, row_units))
        gaps = np.concatenate((balance.gaps, balance.row_gaps))
        return np.concatenate((forces, balance.weights)) * np.minimum(gaps, units), gaps >= units

    def _differences_suffice(self) -> bool:
        """Their error excuses a force. On a plateau or under noise it would excuse anything."""
        balance, doubts = self.balance, self.noise.doubts
        if doubts is None:
            return True
        steps = difference_steps(self.problem, self.point)
        is_held = (doubts < balance.forces) & (balance.gaps <= steps)
        return bool((is_held | (doubts <= RESOLVED * (balance.curvature.over(steps) + RESOLVED * balance.terms))).all())

    def _step_passes(self, tol: float) -> bool:
        """Newton's step gains little, or else moves little."""
        balance, point, noise = self.balance, self.point, self.noise
        lengths, share = self.problem.lengths(point), GAIN_ALLOWANCE * tol
        bought = balance.weights.dot(np.maximum(balance.violations - noise.rows, 0.0))
        # At a free minimum the slopes vanish. A far origin inflates the one stand-in, and a constant the other.
        curved = min(abs(point.objective), balance.curvature.over(lengths).dot(lengths))
        least = share * tol * curved + ROUNDING * (balance.terms + noise.forces).dot(balance.x)
        for softness in SOFTNESSES:
            if softness not in self._steps:
                self._steps[softness] = newton_step(balance, softness)
            if (step := self._steps[softness]) is None:
                continue
            allowed = least + share * np.minimum(abs(point.gradient), abs(point.gradient + step.bends)).dot(lengths)
            if noise.doubts is not None:
                allowed += noise.doubts.dot(np.minimum(abs(step.moves), difference_steps(self.problem, point)))
            gain = bought + (0.0 if (abs(step.moves) <= share * lengths).all() else step.gain)
            self._step = step
            if gain + step.release <= allowed or step.release <= gain:
                return bool(gain + step.release <= allowed)
        return False
