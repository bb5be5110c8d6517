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
    """Expresses outputs by members that have a place, to first order: offsets + slopes @ the members' values."""

    members: list[Any]
    slopes: sparse.csr_matrix
    offsets: Vector


class Vocabulary(Keys):
    def chain(self, outputs: list[Any], parameters: list[Any]) -> Chain:
        """Returns the outputs as functions of members, in a form that holds as these parameters change."""
        return Chain(outputs, sparse.identity(len(outputs), format="csr"), np.zeros(len(outputs)))

    def gradients(self, outputs: list[Any]) -> tuple[list[Any], sparse.csr_matrix]:
        """Returns the variables that the outputs depend on, and their derivatives by these."""
        return outputs, sparse.identity(len(outputs), format="csr")

    @abstractmethod
    def place(self, member: Any) -> int:
        """Returns the member's index among the values of the variables and the constraints, and then their duals.

        One that is not among them has the place OBJECTIVE, CONSTANT or UNUSED.
        """

    def places(self, members: list[Any]) -> Indices:
        return np.array(list(map(self.place, members)), int)

    @abstractmethod
    def move(self, parameter: Any) -> Vector:
        """Returns the derivatives of the lower and of the upper bounds by the parameter, in two rows."""

    @abstractmethod
    def value(self, parameter: Any) -> float:
        """Returns the value that the parameter had in the solve."""

    @abstractmethod
    def squares(self, x: Vector) -> Squares:
        """Returns the minimized objective at x as a sum of squares."""


class Sensitivities:
    """Answers questions about a solution. A key may be one component, an indexed one, or a list.

    Attributes:
        result: The `Result` of the solve.
    """

    def __init__(self, result: Result, ending: Ending, vocabulary: Vocabulary) -> None:
        self.result = result
        self._ending = ending
        self._vocabulary = vocabulary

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
        vocabulary = self._vocabulary
        outputs = vocabulary.members(of)
        parameters = vocabulary.members(by)
        members, slopes, _ = vocabulary.chain(outputs, parameters)
        places = vocabulary.places(members)
        notes = []
        values = np.empty((len(parameters), len(members)))
        for column, parameter in zip(values, parameters):
            response = self._local.derivative(self._stacked(vocabulary.move(parameter)))
            column[:] = self._picked(response, places)
            for k in np.flatnonzero(places == CONSTANT):
                is_parameter = vocabulary.identity(members[k]) == vocabulary.identity(parameter)
                column[k] = 1.0 if is_parameter else 0.0
            if np.isnan(column).any():
                notes += [f"By {vocabulary.name(parameter)}: {note}." for note in response.notes]
        notes += self._notes_on_undefined(members, places)
        slopes, is_kinked = _without_kinks(slopes, values.T)
        derivatives = np.where(is_kinked, np.nan, slopes @ values.T)
        notes += [
            f"{vocabulary.name(outputs[k])} has no derivative, since it is at a kink."
            for k in np.flatnonzero(is_kinked.any(axis=1))
        ]
        return Table(derivatives, vocabulary, (outputs, parameters), notes)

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
        vocabulary = self._vocabulary
        outputs = vocabulary.members(of)
        parameters = vocabulary.members(by)
        chain = vocabulary.chain(outputs, parameters)
        places = vocabulary.places(chain.members)

        move: Vector | float = 0.0
        new_values = {}
        for parameter, value in zip(parameters, _numbers(values, len(parameters))):
            identity = vocabulary.identity(parameter)
            if identity in new_values:
                raise ModelError(f"{vocabulary.name(parameter)} is given twice")
            new_values[identity] = value
            slopes = vocabulary.move(parameter)
            change = value - vocabulary.value(parameter)
            if change:
                move = move + change * slopes

        response, crossings = self._local.estimate(self._stacked(move))
        found = self._picked(response, places)
        for k in np.flatnonzero(places == CONSTANT):
            member = chain.members[k]
            found[k] = new_values.get(vocabulary.identity(member), vocabulary.value(member))
        notes = [*map(sentence, response.notes), *self._notes_on_undefined(chain.members, places)]
        estimate = Estimate(chain.offsets + chain.slopes @ found, vocabulary, (outputs,), notes)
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
        variables = self._vocabulary.members(of)
        squares = self._squares(jacobian) if gauss_newton else None
        reduced = self._reduced(variables, squares)
        matrix = self._ending.sense * reduced.hessian()
        hessian = Hessian(matrix, self._vocabulary, (variables, variables), reduced.notes)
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
        if variance is not None:
            variance = float(_numbers(variance, 1)[0])
            if variance < 0:
                raise ModelError("the variance cannot be negative")
        squares = self._squares(jacobian) if gauss_newton or variance is None else None
        outputs = self._vocabulary.members(of)
        variables, gradients = self._vocabulary.gradients(outputs)
        reduced = self._reduced(variables, squares if gauss_newton else None)
        if variance is None:
            assert squares is not None
            count = squares.jacobian.shape[0]
            fitted = degrees_of_freedom(reduced.local)
            if count > fitted:
                variance = squares.total / (count - fitted)
            else:
                variance = math.nan
                reduced.notes.append(
                    f"{count} residuals say nothing of their variance when {fitted} values are fitted."
                )
        matrix = 2 * variance * reduced.inverse(gradients)
        covariance = Covariance(matrix, self._vocabulary, (outputs, outputs), reduced.notes)
        covariance.standard_errors = Table(np.sqrt(matrix.diagonal()), self._vocabulary, (outputs,), reduced.notes)
        covariance.variance = variance
        covariance.undetermined = reduced.undetermined
        return covariance

    def _squares(self, given: Any) -> Squares:
        if given is None:  # in a narrow valley, the last Newton step still changes the errors' fourth digit
            return self._vocabulary.squares(self._local.tangent.values[: len(self.result.x)])
        try:
            matrix = sparse.csr_matrix(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"the residuals' jacobian must be a matrix: {error}") from None
        if matrix.shape[1] != len(self.result.x) or not np.isfinite(matrix.data).all():
            raise ModelError(f"the residuals' jacobian must have {len(self.result.x)} columns of finite numbers")
        return Squares(self._ending.sense * self.result.objective, matrix)

    def _reduced(self, variables: list[Any], squares: Squares | None) -> ReducedCurvature:
        problem = self._ending.problem
        places = self._vocabulary.places(variables)
        for variable, j in zip(variables, places):
            if not (0 <= j < len(problem.lower) and problem.lower[j] < problem.upper[j]):
                raise ModelError(f"{self._vocabulary.name(variable)} is no free variable of the solved model")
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
        own = self._local.frame.own
        if len(own) < len(values):
            values, duals = values[own], duals[own]
        return np.concatenate((values, duals, [response.objective, 0.0, np.nan]))[places]

    def _notes_on_undefined(self, outputs: list[Any], places: Indices) -> list[str]:
        """Returns notes on the outputs whose values at the solution are not unique, or that the model does not use."""
        local = self._local
        own = local.frame.own
        is_not_unique = np.concatenate((local.is_flat[own], local.is_dependent[own], [False] * 3))[places]
        notes = []
        if (is_not_unique & (places < len(own))).any():
            notes.append(f"The optimum does not determine {local.names(local.is_flat)}.")
        if (is_not_unique & (places >= len(own))).any():
            names = local.names(local.is_dependent & local.frame.is_unknown)
            notes.append(f"The multipliers of {names} are not unique.")
        unused = np.flatnonzero(places == UNUSED)
        if len(unused):
            more = f", and so are {len(unused) - 1} more" if len(unused) > 1 else ""
            notes.append(f"{self._vocabulary.name(outputs[unused[0]])} is no part of the solved model{more}.")
        return notes


def _without_kinks(slopes: sparse.csr_matrix, changes: Vector) -> tuple[sparse.csr_matrix, Vector]:
    """Returns the slopes with zero for those that do not exist, and which entries of the product would need one."""
    known, unknown = slopes.copy(), slopes.copy()
    known.data, unknown.data = np.nan_to_num(slopes.data), 1.0 * np.isnan(slopes.data)
    return known, unknown @ (1.0 * (changes != 0)) > 0


def _numbers(given: Any, count: int) -> Vector:
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if len(numbers) != count or not np.isfinite(numbers).all():
        noun = "number" if count == 1 else "numbers"
        raise ModelError(f"expected {count} finite {noun}, not {given!r:.60}")
    return numbers
