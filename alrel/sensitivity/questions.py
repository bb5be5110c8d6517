"""What users can ask of a solution."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alrel.errors import ModelError
from alrel.result import Result
from alrel.runtime.arrays import Indices, Vector
from alrel.runtime.lazy import cached
from alrel.sensitivity.activity import either
from alrel.sensitivity.curvature import ReducedCurvature, degrees_of_freedom, gauss_newton, sentence
from alrel.sensitivity.ending import Ending
from alrel.sensitivity.local import LocalSolution, Response
from alrel.sensitivity.tables import Covariance, Estimate, Hessian, Keys, Table

OBJECTIVE, CONSTANT, UNUSED = -3, -2, -1  # places after the stacked values and duals


class Squares(NamedTuple):
    total: float
    jacobian: sparse.csr_matrix  # of the residuals


class Chain(NamedTuple):
    """Outputs as functions of members that have a place, to first order: offsets + slopes @ their values."""

    members: list[Any]
    slopes: sparse.csr_matrix
    offsets: Vector


class Vocabulary(Keys):
    def chain(self, outputs: list[Any], parameters: list[Any]) -> Chain:
        """It must hold as these parameters change."""
        return Chain(outputs, sparse.identity(len(outputs), format="csr"), np.zeros(len(outputs)))

    def gradients(self, outputs: list[Any]) -> tuple[list[Any], sparse.csr_matrix]:
        """The variables that the outputs depend on, and their derivatives by these."""
        return outputs, sparse.identity(len(outputs), format="csr")

    @abstractmethod
    def place(self, member: Any) -> int:
        """Among the values of the variables and the constraints, and then their duals; or one of the three others."""

    def places(self, members: list[Any]) -> Indices:
        return np.array(list(map(self.place, members)), int)

    @abstractmethod
    def move(self, parameter: Any) -> Vector:
        """The derivatives of the lower and of the upper bounds by it, in two rows."""

    @abstractmethod
    def value(self, parameter: Any) -> float:
        """At the solve."""

    @abstractmethod
    def squares(self, x: Vector) -> Squares:
        """Those of the minimized objective."""


class Sensitivities:
    """Answers questions about a solution. A key may be one component, an indexed one, or a list.

    Attributes:
        result: The `Result` of the solve.
    """

    def __init__(self, result: Result, ending: Ending, vocabulary: Vocabulary) -> None:
        self.result, self._ending, self._words = result, ending, vocabulary

    @cached
    def _local(self) -> LocalSolution:
        return LocalSolution(self._ending)

    @property
    def weakly_active(self) -> list[str]:
        """The variables and constraints that lie on a bound without a multiplier."""
        return self._names(either(self._local.is_weak))

    @property
    def dependent(self) -> list[str]:
        """The variables and constraints whose multipliers are not unique."""
        return self._names(self._local.is_dependent & self._local.frame.is_unknown)

    @property
    def undetermined(self) -> list[str]:
        """The variables that can move without changing the objective, to second order."""
        return self._names(self._local.is_flat & ~self._local.frame.is_constraint)

    def _names(self, is_chosen: Vector) -> list[str]:
        frame = self._local.frame
        return list(map(frame.name, frame.own[is_chosen[frame.own]].tolist()))

    def derivatives(self, of: Any, by: Any) -> Table:
        """How the solution moves with the parameters.

        Args:
            of: Variables, named expressions, duals or the objective.
            by: The parameters.

        Returns:
            A `Table` with a row for each of `of`, and a column for each parameter.

        Raises:
            ModelError: A key is not of the kind that is needed, or the solution has no second derivatives or is a
                saddle.
        """
        words = self._words
        outputs, parameters = words.members(of), words.members(by)
        members, slopes, _ = words.chain(outputs, parameters)
        places, notes = words.places(members), []
        values = np.empty((len(parameters), len(members)))
        for column, parameter in zip(values, parameters):
            response = self._local.derivative(self._stacked(words.move(parameter)))
            column[:] = self._picked(response, places)
            for k in np.flatnonzero(places == CONSTANT):
                column[k] = words.identity(members[k]) == words.identity(parameter)
            if np.isnan(column).any():
                notes += [f"By {words.name(parameter)}: {note}." for note in response.notes]
        return Table(slopes @ values.T, words, (outputs, parameters), notes + self._open_places(members, places))

    def estimate(self, of: Any, by: Any, values: Any) -> Estimate:
        """The solution at other values of the parameters, to first order.

        Args:
            of: As for `derivatives`.
            by: The parameters.
            values: A new value for each.

        Returns:
            A `Table`. Its `crossings` are the bounds that the estimate passes or `leaves`, each with its `name`, its
                `side`, and the `share` of the way at which that happens.

        Raises:
            ModelError: The values are not one finite number for each parameter, or as for `derivatives`.
        """
        words = self._words
        outputs, parameters = words.members(of), words.members(by)
        chain = words.chain(outputs, parameters)
        places, move, new = words.places(chain.members), 0.0, {}
        for parameter, value in zip(parameters, _numbers(values, len(parameters))):
            if words.identity(parameter) in new:
                raise ModelError(f"{words.name(parameter)} is given twice")
            slopes, new[words.identity(parameter)] = words.move(parameter), value
            if change := value - words.value(parameter):
                move = move + change * slopes
        response, crossings = self._local.estimate(self._stacked(move))
        found = self._picked(response, places)
        for k in np.flatnonzero(places == CONSTANT):
            found[k] = new.get(words.identity(chain.members[k]), words.value(chain.members[k]))
        notes = [*map(sentence, response.notes), *self._open_places(chain.members, places)]
        estimate = Estimate(chain.offsets + chain.slopes @ found, words, (outputs,), notes)
        estimate.crossings = crossings
        return estimate

    def reduced_hessian(self, of: Any, *, gauss_newton: bool = False, jacobian: Any = None) -> Hessian:
        """The objective's second derivatives by some variables, while all the others follow at their optimum.

        Args:
            of: The variables.
            gauss_newton: Whether to leave out the curvature of the residuals and of the constraints.
            jacobian: The residuals' derivatives at `result.x`. From Pyomo, alrel finds them itself.

        Returns:
            A square `Table`. Its `undetermined` lists the moves that cost nothing, by the variables' names.

        Raises:
            ModelError: The variables cannot move independently, or as for `derivatives`.
        """
        variables = self._words.members(of)
        reduced = self._reduced(variables, self._squares(jacobian) if gauss_newton else None)
        hessian = Hessian(self._ending.sense * reduced.hessian(), self._words, (variables,) * 2, reduced.notes)
        hessian.undetermined = reduced.undetermined
        return hessian

    def covariance(
        self, of: Any, *, variance: float | None = None, gauss_newton: bool = False, jacobian: Any = None
    ) -> Covariance:
        """That of a least-squares fit: twice the residuals' variance, times the inverse of the reduced Hessian.

        Args:
            of: Variables, or named expressions.
            variance: That of one residual. By default, the sum of squares over the residuals less the degrees of
                freedom.
            gauss_newton: Whether to leave out the curvature of the residuals and of the constraints.
            jacobian: The residuals' derivatives at `result.x`. From Pyomo, alrel finds them itself.

        Returns:
            A square `Table`, which also has `standard_errors`, `variance` and `undetermined`.

        Raises:
            ModelError: The residuals are needed and the objective is no sum of squares, or as for `derivatives`.
        """
        if variance is not None and not (variance := float(_numbers(variance, 1)[0])) >= 0:
            raise ModelError("the variance cannot be negative")
        squares = self._squares(jacobian) if gauss_newton or variance is None else None
        outputs = self._words.members(of)
        variables, gradients = self._words.gradients(outputs)
        reduced = self._reduced(variables, squares if gauss_newton else None)
        if variance is None:
            assert squares is not None
            count, fitted = squares.jacobian.shape[0], degrees_of_freedom(reduced.local)
            variance = squares.total / (count - fitted) if count > fitted else math.nan
            if count <= fitted:
                reduced.notes.append(
                    f"{count} residuals say nothing of their variance when {fitted} values are fitted."
                )
        matrix = 2 * variance * reduced.inverse(gradients)
        covariance = Covariance(matrix, self._words, (outputs,) * 2, reduced.notes)
        covariance.standard_errors = Table(np.sqrt(matrix.diagonal()), self._words, (outputs,), reduced.notes)
        covariance.variance, covariance.undetermined = variance, reduced.undetermined
        return covariance

    def _squares(self, given: Any) -> Squares:
        if given is None:  # in a narrow valley, the last Newton step still changes the errors' fourth digit
            return self._words.squares(self._local.tangent.values[: len(self.result.x)])
        try:
            matrix = sparse.csr_matrix(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"the residuals' jacobian must be a matrix: {error}") from None
        if matrix.shape[1] != len(self.result.x) or not np.isfinite(matrix.data).all():
            raise ModelError(f"the residuals' jacobian must have {len(self.result.x)} columns of finite numbers")
        return Squares(self._ending.sense * self.result.objective, matrix)

    def _reduced(self, variables: list[Any], squares: Squares | None) -> ReducedCurvature:
        problem, places = self._ending.problem, self._words.places(variables)
        for variable, j in zip(variables, places):
            if not (0 <= j < len(problem.lower) and problem.lower[j] < problem.upper[j]):
                raise ModelError(f"{self._words.name(variable)} is no free variable of the solved model")
        if len(set(places.tolist())) < len(places):
            raise ModelError("a variable is given twice")
        local = LocalSolution(self._ending, gauss_newton(squares.jacobian)) if squares else self._local
        return ReducedCurvature(local, places)

    def _stacked(self, move: Vector | float) -> Vector:
        if np.shape(move) == self._local.frame.bounds.shape:
            return np.asarray(move)
        stacked = np.zeros_like(self._local.frame.bounds)
        stacked[:, self._local.frame.own] = move
        return stacked

    def _picked(self, response: Response, places: Indices) -> Vector:
        values, duals = response.values, response.duals
        if len(own := self._local.frame.own) < len(values):
            values, duals = values[own], duals[own]
        return np.concatenate((values, duals, [response.objective, 0.0, np.nan]))[places]

    def _open_places(self, outputs: list[Any], places: Indices) -> list[str]:
        """Of those outputs that have no one value to begin with."""
        local, notes = self._local, []
        own = local.frame.own
        is_open = np.concatenate((local.is_flat[own], local.is_dependent[own], [False] * 3))[places]
        if (is_open & (places < len(own))).any():
            notes.append(f"The optimum does not determine {local.names(local.is_flat)}.")
        if (is_open & (places >= len(own))).any():
            names = local.names(local.is_dependent & local.frame.is_unknown)
            notes.append(f"The multipliers of {names} are not unique.")
        if len(unused := np.flatnonzero(places == UNUSED)):
            more = f", and so are {len(unused) - 1} more" * (len(unused) > 1)
            notes.append(f"{self._words.name(outputs[unused[0]])} is no part of the solved model{more}.")
        return notes


def _numbers(given: Any, count: int) -> Vector:
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise ModelError(f"expected {count} finite number{'s' * (count != 1)}, not {given!r:.60}")
    return numbers
