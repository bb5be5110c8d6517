"""PyNumero's AmplInterface on alrel's evaluator, so that PyomoNLP and AslNLP need no libpynumero_ASL."""

import os

import numpy as np
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from alrel.model.nl.problem import NlProblem
from alrel.output.files import write_atomically
from alrel.output.sol import format_point
from alrel.runtime.arrays import Indices, Vector


class EvaluatorInterface(AmplInterface):
    """As in the ASL: results go into the caller's arrays, indices start at 1, and entries are in column order.

    A maximized objective is negated, and the Hessian is its upper triangle.
    """

    def __init__(self, filename: str | None = None, nl_buffer: str | None = None) -> None:
        if filename is None or nl_buffer is not None:
            raise NotImplementedError("AmplInterface reads only an .nl file")
        self.stub = os.fspath(filename).removesuffix(".nl")
        self.problem = problem = NlProblem.from_path(self.stub + ".nl")
        self.sense = -1.0 if problem.maximize else 1.0
        self.jacobian_order = np.lexsort(problem.jacobian_pattern)
        self.hessian_pattern = problem.hessian_pattern()[::-1]
        self.hessian_order = np.lexsort(self.hessian_pattern)

    def __del__(self) -> None:
        """There is no memory of the ASL's to free."""

    def get_n_vars(self) -> int:
        return len(self.problem.lower)

    def get_n_constraints(self) -> int:
        return len(self.problem.constraint_lower)

    def get_nnz_jac_g(self) -> int:
        return len(self.jacobian_order)

    def get_nnz_hessian_lag(self) -> int:
        return len(self.hessian_order)

    def get_bounds_info(self, xl: Vector, xu: Vector, gl: Vector, gu: Vector) -> None:
        problem = self.problem
        xl[:], xu[:], gl[:], gu[:] = problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper

    def get_x_lower_bounds(self, invec: Vector) -> None:
        invec[:] = self.problem.lower

    def get_x_upper_bounds(self, invec: Vector) -> None:
        invec[:] = self.problem.upper

    def get_g_lower_bounds(self, invec: Vector) -> None:
        invec[:] = self.problem.constraint_lower

    def get_g_upper_bounds(self, invec: Vector) -> None:
        invec[:] = self.problem.constraint_upper

    def get_init_x(self, invec: Vector) -> None:
        invec[:] = self.problem.start

    def get_init_multipliers(self, invec: Vector) -> None:
        invec[:] = 0.0 if self.problem.start_duals is None else self.problem.start_duals

    def struct_jac_g(self, irow: Indices, jcol: Indices) -> None:
        irow[:], jcol[:] = (indices[self.jacobian_order] + 1 for indices in self.problem.jacobian_pattern)

    def struct_hes_lag(self, irow: Indices, jcol: Indices) -> None:
        jcol[:], irow[:] = (indices[self.hessian_order] + 1 for indices in self.hessian_pattern)

    def eval_f(self, x: Vector) -> float:
        return self.sense * float(_defined(np.array(self.problem.values(x)[0])))

    def eval_g(self, x: Vector, g: Vector) -> None:
        g[:] = _defined(self.problem.values(x)[1])

    def eval_deriv_f(self, x: Vector, df: Vector) -> None:
        self.eval_f(x)  # the logarithm of a negative number has a finite slope
        df[:] = self.sense * _defined(self.problem.derivatives(x)[0])

    def eval_jac_g(self, x: Vector, jac_g_values: Vector) -> None:
        _defined(self.problem.values(x)[1])
        jac_g_values[:] = _defined(self.problem.derivatives(x)[1])[self.jacobian_order]

    def eval_hes_lag(self, x: Vector, lam: Vector, hes_lag: Vector, obj_factor: float = 1.0) -> None:
        hes_lag[:] = _defined(self.problem.hessian(x, self.sense * obj_factor, lam))[self.hessian_order]

    def finalize_solution(self, ampl_solve_status_num: int, msg: str, x: Vector, lam: Vector) -> None:
        write_atomically(self.stub + ".sol", format_point(self.problem, msg, lam, x, ampl_solve_status_num))


def _defined(values: Vector) -> Vector:
    if not np.isfinite(values).all():
        raise PyNumeroEvaluationError("Error in AMPL evaluation")  # callers compare these words
    return values
