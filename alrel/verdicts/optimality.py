"""The one test of optimality. docs/statuses.md states it in the user's units; here everything is scaled.

It reads a point, its multipliers and its derivatives. The rows, the forces and the gain must all pass.
"""

import math

import numpy as np

from alrel._native import largest_excess, unsupported
from alrel._types import Vector
from alrel.lazy import cached
from alrel.options.declared import Options
from alrel.problem.curvature import difference_steps
from alrel.problem.row_sizes import assess, row_sizes
from alrel.problem.scaled import LARGEST_GRADIENT, ROUNDING, Point, ScaledProblem
from alrel.subproblem import GAIN_ALLOWANCE
from alrel.verdicts.balance import Balance
from alrel.verdicts.gain import SOFTNESSES, NewtonStep, newton_step
from alrel.verdicts.noise import Noise

VISIBLE = 1e3  # times tol, in the user's units
RESOLVED = 1e-3  # of a force's change over the step of a second difference: the most that the first may be off


class Optimality:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector, options: Options) -> None:
        self.problem, self.point, self.options = problem, point, options
        self.assessment = assess(problem, point)
        # A row cannot push against a limit that it lacks, and need not push where the objective is flat.
        is_idle = np.isinf(np.where(multipliers > 0, problem.row_upper, problem.row_lower))
        self.multipliers = np.where(is_idle, 0.0, multipliers) if self.assessment.largest_slope else np.zeros(problem.m)
        self.balance = Balance(problem, point, self.multipliers)
        self.noise = Noise(self.balance)
        self._answers: dict[str, bool] = {}  # by the prefix of the tolerances
        self._steps: dict[float, NewtonStep | None] = {}  # by softness
        self._step: NewtonStep | None = None  # the one that has decided

    def holds(self, is_lenient: bool = False) -> bool:
        if (prefix := "acceptable_" * is_lenient) not in self._answers:
            self._answers[prefix] = self._holds(getattr(self.options, prefix + "tol"), prefix)
        return self._answers[prefix]

    def _holds(self, tol: float, prefix: str) -> bool:
        """The true noise costs evaluations. It lies between none and the predicted one, so these go first."""
        noise, rows_pass, forces_pass = self.noise, self._rows_pass, self._forces_pass
        if self.assessment.is_swamped or not rows_pass(self.balance.row_noise, tol, prefix):
            return False
        is_sloped = self.assessment.largest_slope != 0 or noise.doubts is not None
        if is_sloped and not forces_pass(None, tol, prefix):  # noqa: SIM102
            if not (forces_pass(noise.predicted_forces, tol, prefix) and forces_pass(noise.forces, tol, prefix)):
                return False
        if not (rows_pass(None, tol, prefix) or rows_pass(noise.rows, tol, prefix)) or self._is_faked(tol):
            return False
        if not is_sloped:
            return True
        return self._differences_suffice() and (
            self._step_passes(0.0, 0.0, tol) or self._step_passes(noise.rows, noise.forces, tol)
        )

    @cached
    def is_sharp(self) -> bool:
        """Of a point that passes: whether its traces and its smallest costs are resolved too. It decides no status."""
        problem, balance, tol = self.problem, self.balance, self.options.tol
        if self._step is None:
            return True
        terms = balance.terms + balance.curvature.over(balance.x)
        visible = np.maximum(math.sqrt(tol) * terms, VISIBLE * tol * problem.objective_unit / problem.units)
        return not np.count_nonzero((abs(self._step.bends) > visible) & (self.point.gradient != 0))

    @cached
    def row_sizes(self) -> Vector:
        return row_sizes(self.problem, self.point)

    def _rows_pass(self, noise: Vector | None, tol: float, prefix: str) -> bool:
        limit, violations = prefix + "constr_viol_tol", self.balance.violations
        absolute = largest_excess(violations, None if limit in self.options.given else noise, self.problem.scales.rows)
        return absolute <= getattr(self.options, limit) and largest_excess(violations, noise, self.row_sizes) <= tol

    def _is_faked(self, tol: float) -> bool:
        """Whether a row holds at this point alone. Its slopes then mean nothing either, and so give it no size."""
        if self.problem.layout.degrees[1] <= 1:
            return False
        excess = self.noise.violations_nearby - self.balance.violations
        excess -= tol * np.minimum(self.row_sizes, self.problem.row_units)
        return bool(np.count_nonzero(excess > 0) and np.count_nonzero(excess > self.noise.rows))

    def _forces_pass(self, noise: Vector | None, tol: float, prefix: str) -> bool:
        """Ipopt's dual infeasibility and complementarity. A limit that the user has set is meant to the letter."""
        problem, options = self.problem, self.options
        size = max(problem.objective_unit, self.assessment.steepest / LARGEST_GRADIENT)
        if not all(error <= tol * size for error in self._unsupported(noise, problem.units, problem.row_units)):
            return False
        for side, limit in enumerate((prefix + "dual_inf_tol", prefix + "compl_inf_tol")):
            errors = self._unsupported(None if limit in options.given else noise, problem.columns, problem.scales.rows)
            if max(errors[side::2]) > getattr(options, limit) * abs(problem.scales.objective):
                return False
        return True

    def _unsupported(self, noise: Vector | None, units: Vector, row_units: Vector) -> tuple[float, ...]:
        """The largest force times a unit, far from its limit, and times its gap, near it. Then the same of the rows."""
        balance = self.balance
        of_rows = unsupported(balance.weights, None, balance.row_gaps, row_units)
        return unsupported(balance.forces, noise, balance.gaps, units) + of_rows

    def _differences_suffice(self) -> bool:
        """Their error excuses a force. On a plateau or under noise it would excuse anything."""
        balance, doubts = self.balance, self.noise.doubts
        if doubts is None:
            return True
        steps = difference_steps(self.problem, self.point)
        is_held = (doubts < balance.forces) & (balance.gaps <= steps)
        return bool((is_held | (doubts <= RESOLVED * (balance.curvature.over(steps) + RESOLVED * balance.terms))).all())

    def _step_passes(self, row_noise: Vector | float, force_noise: Vector | float, tol: float) -> bool:
        """Newton's step gains little, or else moves little."""
        balance, point, noise = self.balance, self.point, self.noise
        lengths, share = self.assessment.lengths, GAIN_ALLOWANCE * tol
        bought = balance.weights.dot(np.maximum(balance.violations - row_noise, 0.0))
        # At a free minimum the slopes vanish. A far origin inflates the one stand-in, and a constant the other.
        curved = min(abs(point.objective), balance.curvature.over(lengths).dot(lengths))
        least = share * tol * curved + ROUNDING * (balance.terms + force_noise).dot(balance.x)
        for softness in SOFTNESSES:
            if softness not in self._steps:
                self._steps[softness] = newton_step(balance, softness)
            if (step := self._steps[softness]) is None:
                continue
            allowed = least + share * np.minimum(abs(point.gradient), abs(point.gradient + step.bends)).dot(lengths)
            if noise.doubts is not None:
                allowed += noise.doubts.dot(np.minimum(abs(step.moves), difference_steps(self.problem, point)))
            gain = bought + (0.0 if largest_excess(step.moves, None, lengths) <= share else step.gain)
            self._step = step
            if gain + step.release <= allowed or step.release <= gain:
                return bool(gain + step.release <= allowed)
        return False
