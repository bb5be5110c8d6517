"""What a model in Python code may lack: first derivatives, for which differences stand in, and exact values."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.differences.derivatives import Differences, NoiseGauge
from alrel.differences.stencils import Stencils
from alrel.model.calls import Calls
from alrel.model.noise import NoiseMeter, NoisyModel
from alrel.model.problem import Problem
from alrel.runtime.arrays import EPSILON, Mask, Pattern, Vector
from alrel.runtime.lazy import cached

OBJECTIVE, CONSTRAINTS = slice(1), slice(1, None)  # among the meter's functions


class InexactProblem(Problem):
    calls: Calls
    noise_meter: NoiseMeter
    has_jacobian: bool

    @abstractmethod
    def _given_gradient(self, x: Vector) -> Vector:
        """Returns NaN if the user gives none."""

    @abstractmethod
    def _given_jacobian(self, x: Vector) -> Vector:
        """Returns all entries, of which those that are differenced mean nothing."""

    @property
    @abstractmethod
    def _is_differenced(self) -> Mask:
        """Tells which of the Jacobian's entries come from differences."""

    def forget_measurements(self) -> None:
        """Begins anew with the noise, and with the steps of the differences."""
        self.noise_meter = NoiseMeter()
        for name in ("_objective_differences", "_constraint_differences"):
            vars(self).pop(name, None)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        # The user's go first, since differences visit other points.
        gradient = self._given_gradient(x)
        jacobian = self._given_jacobian(x)
        if not (self._objective_differences or self._constraint_differences):
            return gradient, jacobian
        # A search for better steps or a larger pattern makes a remembered result stale.
        searches = sum(each.searches for each in (self._objective_differences, self._constraint_differences) if each)
        what = f"differences {searches} {len(jacobian)}"
        both = self.calls.remembered(what, x, lambda: self._with_differences(x, gradient, jacobian))
        return both[: len(x)], both[len(x) :]

    def _with_differences(self, x: Vector, gradient: Vector, jacobian: Vector) -> Vector:
        """Returns the gradient and the Jacobian's entries in one array, with differences for those not given."""
        if self.calls.is_cut_short:  # the result's dual residual is not worth so many more calls
            return np.concatenate((gradient, jacobian))
        self.calls.counts["differences"] += 1
        objective = self.calls.objective(x)
        constraints = self.calls.constraints(x)
        jacobian = jacobian.copy()
        if self._objective_differences and np.isfinite(objective).all():
            gradient = self._objective_differences(x, objective, self._gauge(OBJECTIVE))
        if self._constraint_differences and np.isfinite(constraints).any():
            jacobian[self._is_differenced] = self._constraint_differences(x, constraints, self._gauge(CONSTRAINTS))
        return np.concatenate((gradient, jacobian))

    @cached
    def _objective_differences(self) -> Differences | None:
        if self.has_exact_gradient:
            return None
        n = len(self.start)
        return self._differences(self.calls.objective, (np.zeros(n, int), np.arange(n)))

    @cached
    def _constraint_differences(self) -> Differences | None:
        chosen = self._is_differenced
        if not chosen.any():
            return None
        rows, columns = self.jacobian_pattern
        return self._differences(self.calls.constraints, (rows[chosen], columns[chosen]))

    def _differences(self, function: Callable[[Vector], Vector], pattern: Pattern) -> Differences:
        calls = self.calls

        def lenient(x: Vector) -> Vector:
            with calls.exploring():
                return function(x)

        stencils = Stencils(function, pattern, self.lower, self.upper, lenient)
        return Differences(stencils, self.start, calls.shortest_steps, is_objective=function == calls.objective)

    def accuracy(self, x: Vector, is_doubted: Mask) -> tuple[Accuracy, Accuracy] | None:
        if not (self._objective_differences or self._constraint_differences):
            return None
        gradient, jacobian = self.derivatives(x)
        of_gradient = np.zeros((3, len(gradient)))
        of_jacobian = np.zeros((3, len(jacobian)))
        if self._objective_differences:
            objective = self.calls.objective(x)
            of_gradient[:] = self._objective_differences.accuracy(
                x, objective, gradient, is_doubted, self._gauge(OBJECTIVE)
            )
        if self._constraint_differences:
            chosen = self._is_differenced
            constraints = self.calls.constraints(x)
            of_jacobian[:, chosen] = self._constraint_differences.accuracy(
                x, constraints, jacobian[chosen], is_doubted, self._gauge(CONSTRAINTS)
            )
        return Accuracy(*of_gradient), Accuracy(*of_jacobian)

    def difference_steps(self) -> Vector | None:
        return self._objective_differences.steps if self._objective_differences else None

    def measure_noise(self, x: Vector, is_decisive: bool) -> None:
        meter = self.noise_meter
        with self.calls.exploring():
            meter.measure(self._noisy_model(x), is_decisive)
        if is_decisive and self._objective_differences:
            gradient = self.derivatives(x)[0]
            self._objective_differences.check_for_stairs(x, self.calls.objective(x), gradient, self._gauge(OBJECTIVE))
        if is_decisive and self._constraint_differences:
            entries = self.derivatives(x)[1][self._is_differenced]
            self._constraint_differences.check_for_stairs(
                x, self.calls.constraints(x), entries, self._gauge(CONSTRAINTS)
            )
        if self._objective_differences:
            meter.widen_blur(self._objective_differences.blur(meter.deviations))

    def _gauge(self, functions: slice) -> NoiseGauge:
        """`functions` are some of the objective and the constraints, in that order."""
        meter = self.noise_meter

        def deviations(x: Vector, is_decisive: bool) -> Vector:
            if is_decisive or meter.is_resized(self.calls.objective(x)[0]):
                with self.calls.exploring():
                    meter.measure(self._noisy_model(x), is_decisive=True)
            return meter.deviations[functions]

        return NoiseGauge(lambda: bool(meter.noise and meter.noise.errors[functions].any()), deviations)

    def _noisy_model(self, x: Vector) -> NoisyModel:
        rows, columns = self.jacobian_pattern
        m = len(self.constraint_lower)
        grains = self.calls.shortest_steps(x)
        known = self.noise_meter.noise
        is_rounded = known.errors > 0 if known else np.zeros(1 + m, bool)
        for first, differences in enumerate((self._objective_differences, self._constraint_differences)):
            if differences:
                grains = np.maximum(grains, differences.grains)
                is_rounded[first + differences.rows[differences.is_rounded]] = True

        def given(at: Vector) -> Vector:
            jacobian = self._given_jacobian(at)[~self._is_differenced]
            return np.concatenate((self._given_gradient(at), jacobian)) if self.has_exact_gradient else jacobian

        def predicted(move: Vector) -> tuple[Vector, Vector]:
            terms = np.append(self._given_gradient(x) * move, self._given_jacobian(x) * move[columns])
            terms[len(x) :][self._is_differenced] = np.nan
            functions = np.append(np.zeros(len(x), int), rows + 1)
            return np.bincount(functions, terms, 1 + m), np.bincount(functions, abs(terms), 1 + m)

        return NoisyModel(
            lambda at: np.append(*self.values(at)),
            given if self.has_exact_gradient or self.has_jacobian else None,
            x,
            self.lower,
            self.upper,
            np.maximum(abs(x), np.where(abs(self.start) > EPSILON, np.minimum(abs(self.start), 1.0), 1.0)),
            grains,
            is_rounded,
            predicted,
            self.calls.precision,
        )
