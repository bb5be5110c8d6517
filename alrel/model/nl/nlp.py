"""An .nl file as a PyNumero NLP, with no need for libpynumero_ASL."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.nlp import NLP

from alrel.model.domain_errors import is_domain_error
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Problem
from alrel.model.pynumero import NlpProblem
from alrel.result import Result
from alrel.runtime.arrays import Indices, Pattern, Vector
from alrel.runtime.lazy import cached


class NlNLP(NLP):
    """An .nl file as a PyNumero `NLP`, with all of that interface's methods. It needs no libpynumero_ASL.

    PyNumero's conventions hold: the Lagrangian is `obj_factor * f + duals @ g`, and a maximized objective is
    negated. Unlike in `AslNLP`, an equality keeps its right-hand side in its bounds.

    Args:
        path: The .nl file.
        objno: Which of several objectives is meant, counted from 1, or 0 for none.

    Raises:
        ModelError: The file cannot be read, or has several objectives and `objno` is not given.
    """

    def __init__(self, path: str | os.PathLike[str] | NlProblem, objno: int | None = None) -> None:
        super().__init__()
        self._problem = path if isinstance(path, NlProblem) else NlProblem.from_path(path, objno=objno)
        self._sense = -1.0 if self._problem.maximize else 1.0
        self._primals = self.init_primals()
        self._duals = self.init_duals()
        self._obj_factor = 1.0

    def n_primals(self) -> int:
        return len(self._problem.lower)

    def n_constraints(self) -> int:
        return len(self._problem.constraint_lower)

    def primals_names(self) -> list[str]:
        return list(self._problem.variable_names) or super().primals_names()

    def constraint_names(self) -> list[str]:
        return list(self._problem.constraint_names) or super().constraint_names()

    def nnz_jacobian(self) -> int:
        return len(self._problem.jacobian_pattern[0])

    def nnz_hessian_lag(self) -> int:
        return len(self._both_triangles[0])

    def primals_lb(self) -> Vector:
        return self._problem.lower.copy()

    def primals_ub(self) -> Vector:
        return self._problem.upper.copy()

    def constraints_lb(self) -> Vector:
        return self._problem.constraint_lower.copy()

    def constraints_ub(self) -> Vector:
        return self._problem.constraint_upper.copy()

    def init_primals(self) -> Vector:
        return self._problem.start.copy()

    def init_duals(self) -> Vector:
        duals = self._problem.start_duals
        return np.zeros(self.n_constraints()) if duals is None else -self._sense * duals

    def create_new_vector(self, vector_type: str) -> Vector:
        if vector_type not in ("primals", "constraints", "duals"):
            raise ValueError(f"vector_type must be 'primals', 'constraints' or 'duals', not {vector_type!r}")
        return np.zeros(self.n_primals() if vector_type == "primals" else self.n_constraints())

    def set_primals(self, primals: Vector) -> None:
        np.copyto(self._primals, primals)

    def get_primals(self) -> Vector:
        return self._primals.copy()

    def set_duals(self, duals: Vector) -> None:
        np.copyto(self._duals, duals)

    def get_duals(self) -> Vector:
        return self._duals.copy()

    def set_obj_factor(self, obj_factor: float) -> None:
        self._obj_factor = obj_factor

    def get_obj_factor(self) -> float:
        return self._obj_factor

    def get_obj_scaling(self) -> float:
        return self._problem.user_scales().objective

    def get_primals_scaling(self) -> Vector | None:
        return self._problem.user_scales().variables

    def get_constraints_scaling(self) -> Vector:
        return self._problem.user_scales().constraints

    def evaluate_objective(self) -> float:
        return self._sense * float(self._defined(self._problem.values(self._primals)[0], "objective"))

    def evaluate_grad_objective(self, out: Vector | None = None) -> Vector:
        return _into(out, self._sense * self._defined(self._problem.derivatives(self._primals)[0], "gradient"))

    def evaluate_constraints(self, out: Vector | None = None) -> Vector:
        return _into(out, self._defined(self._problem.values(self._primals)[1], "constraints"))

    def evaluate_jacobian(self, out: Any = None) -> Any:
        entries = self._defined(self._problem.derivatives(self._primals)[1], "Jacobian")
        return _matrix(out, entries, self._problem.jacobian_pattern, (self.n_constraints(), self.n_primals()))

    def evaluate_hessian_lag(self, out: Any = None) -> Any:
        rows, columns, sources = self._both_triangles
        entries = self._problem.hessian(self._primals, self._sense * self._obj_factor, self._duals)
        n = self.n_primals()
        return _matrix(out, self._defined(entries, "Hessian")[sources], (rows, columns), (n, n))

    def report_solver_status(self, status_code: int, status_message: str) -> None:
        """Nothing listens: a file has no model to update."""

    def _defined(self, values: Any, what: str) -> Any:
        if not np.isfinite(values).all():
            raise PyNumeroEvaluationError(f"cannot evaluate the {what} at this point")
        return values

    @cached
    def _both_triangles(self) -> tuple[Indices, Indices, Indices]:
        """Returns the Hessian's rows and columns, and for each entry the one of the lower triangle that it repeats."""
        rows, columns = self._problem.hessian_pattern()
        mirrored = np.flatnonzero(rows != columns)
        return np.r_[rows, columns[mirrored]], np.r_[columns, rows[mirrored]], np.r_[np.arange(len(rows)), mirrored]


def from_nlp(nlp: Any) -> Problem:
    # Our own NLP is a view of a Problem, which spares every evaluation its trip through SciPy's matrices.
    return nlp._problem if type(nlp) is NlNLP else NlpProblem(nlp)


def solved_in_place(nlp: Any, solve: Callable[[], Result]) -> Result:
    """Solves, and leaves the solution in the NLP, with its Lagrangian's multipliers.

    After an error, the NLP holds what it held before.
    """
    try:
        factor = nlp.get_obj_factor()
        x = nlp.get_primals().flatten()
        duals = nlp.get_duals().flatten()
    except (AttributeError, NotImplementedError):  # it keeps no state that could be asked for
        return solve()
    try:
        result = solve()
    except BaseException as error:
        try:
            if not np.array_equal(nlp.get_primals().flatten(), x):
                nlp.set_primals(x)
            _set_weights(nlp, factor, duals)
        except Exception as second:  # it must not hide the first
            error.add_note(f"The NLP could not be put back as it was: {second!r}")
        raise
    sense = nlp._sense if type(nlp) is NlNLP else 1.0
    _set_weights(nlp, factor, -sense * factor * result.duals)
    try:
        nlp.set_primals(result.x.copy())
    except (ArithmeticError, ValueError) as error:  # a grey box evaluates as it is set
        if result.success or not is_domain_error(error):
            raise
    return result


def _set_weights(nlp: Any, factor: float, duals: Vector) -> None:
    with suppress(NotImplementedError):  # an NLP without a Hessian has no use for them
        nlp.set_obj_factor(factor)
        nlp.set_duals(duals)


def _into(out: Vector | None, values: Vector) -> Vector:
    if out is None:
        return values
    np.copyto(out, values)
    return out


def _matrix(out: Any, entries: Vector, pattern: Pattern, shape: tuple[int, ...]) -> Any:
    if out is None:
        from scipy.sparse import coo_matrix  # start-up time

        return coo_matrix((entries, pattern), shape=shape, copy=True)
    np.copyto(out.data, entries)
    return out
