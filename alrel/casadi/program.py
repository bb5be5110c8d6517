"""One CasADi model, as a Problem that takes new data for each solve."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import casadi
import numpy as np

from alrel.casadi import buffers
from alrel.casadi.errors import CasadiError
from alrel.casadi.graph import compiled
from alrel.casadi.settings import Settings
from alrel.model.functions import FunctionsProblem
from alrel.model.problem import Problem
from alrel.run.parts import takes_hessian
from alrel.runtime.arrays import Vector, clip
from alrel.runtime.lazy import cached
from alrel.solver import Session

INPUTS, OUTPUTS = ["x", "p"], ["f", "g"]


class Inputs(NamedTuple):
    """Those of nlpsol, in its order."""

    x0: Vector
    p: Vector
    lbx: Vector
    ubx: Vector
    lbg: Vector
    ubg: Vector
    lam_x0: Vector
    lam_g0: Vector


class Outputs(NamedTuple):
    x: Vector
    f: Vector
    g: Vector
    lam_x: Vector
    lam_g: Vector
    lam_p: Vector


class Numbered(Sequence[str]):
    """Names such as x[3], which are made only when a report asks for one."""

    def __init__(self, **counts: int) -> None:
        self.counts = counts

    def __len__(self) -> int:
        return sum(self.counts.values())

    def __getitem__(self, index: Any) -> Any:
        for name, count in self.counts.items():
            if index < count:
                return f"{name}[{index}]"
            index -= count
        raise IndexError(index)


def oracle_of(nlp: Any, expand: bool) -> Any:
    """Returns the function from x and p to f and g, for any form in which nlpsol takes a model."""
    if isinstance(nlp, casadi.NlpBuilder):
        nlp = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    if isinstance(nlp, str):
        nlp = casadi.Importer(nlp, "clang") if nlp.endswith(".c") else casadi.external("nlp", nlp)
    if isinstance(nlp, casadi.Importer):
        nlp = casadi.external("nlp", nlp)
    if not isinstance(nlp, casadi.Function):
        if unknown := set(nlp) - {*INPUTS, *OUTPUTS}:
            raise CasadiError(f"No such field: {unknown.pop()}")
        nlp = casadi.Function("nlp", {"g": casadi.DM(0, 1)} | dict(nlp), INPUTS, OUTPUTS)
    if nlp.has_free():
        raise CasadiError(f"Cannot create the solver, since {nlp.get_free()} are free.")
    for name, sparsity in ("x", nlp.sparsity_in(0)), ("g", nlp.sparsity_out(1)):
        if not (sparsity.is_dense() and (sparsity.is_vector() or sparsity.is_empty())):
            raise CasadiError(f"Expected a dense vector '{name}', but got {sparsity.dim(True)}.")
    if nlp.numel_out(0) > 1:
        raise CasadiError(f"Expected a scalar 'f', but got {nlp.sparsity_out(0).dim(True)}.")
    if not nlp.nnz_out(0):
        symbols = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = casadi.Function("nlp", symbols, [0, nlp.call(symbols, True, False)[1]], INPUTS, OUTPUTS)
    return nlp.expand() if expand and not nlp.is_a("SXFunction") else nlp


class Program:
    """In alrel's graph, the parameters are further variables. CasADi's own derivatives read them from an array."""

    def __init__(self, oracle: Any, settings: Settings, may_compile: bool = True) -> None:
        self.oracle = oracle
        self.settings = settings
        self.n, self.m = oracle.nnz_in(0), oracle.nnz_out(1)
        self.session = Session()
        # do-mpc, for one, has variables that stand in no function. If free, they would make the Hessian singular.
        self.is_used = np.array(oracle.which_depends(oracle.name_in(0), oracle.name_out(), 1, False), bool)
        self._parameters = np.zeros(oracle.nnz_in(1))
        graph = compiled(oracle) if may_compile else None
        self.has_parameters_as_variables = graph is not None
        wants_hessian = takes_hessian(settings.solver)
        self.problem: Problem = graph or buffers.problem_of(
            oracle, self._parameters, wants_hessian, settings.for_functions
        )
        self.problem.variable_names = Numbered(x=self.n, p=len(self._parameters) if graph else 0)
        self.problem.constraint_names = Numbered(g=self.m)

    @cached
    def parametric(self) -> "Program":
        """The same model with the parameters as variables and with its Hessian, as sensitivities need it."""
        if self.has_parameters_as_variables:
            return self
        sizes = [0, self.n, self.oracle.nnz_in()]
        both = casadi.MX.sym("x", sizes[-1])
        parts = [casadi.MX(self.oracle.sparsity_in(k), each) for k, each in enumerate(casadi.vertsplit(both, sizes))]
        oracle = casadi.Function("nlp", [both, casadi.MX(0, 1)], self.oracle.call(parts), INPUTS, OUTPUTS)
        exact = self.settings.solver.but(hessian_approximation="exact")
        other = Program(oracle, self.settings._replace(solver=exact), may_compile=False)
        other.n, other.has_parameters_as_variables = self.n, True
        return other

    def for_inputs(self, inputs: Inputs, is_warm: bool) -> Problem:
        """Returns the problem for one solve. CasADi's multipliers have the other sign."""
        problem = copy(self.problem)
        fixed = inputs.p if self.has_parameters_as_variables else inputs.p[:0]
        start = clip(inputs.x0, inputs.lbx, inputs.ubx)
        lower, upper = (np.where(self.is_used[: self.n], each, start) for each in (inputs.lbx, inputs.ubx))
        problem.start, problem.lower, problem.upper = (
            np.concatenate((each, fixed)) for each in (inputs.x0, lower, upper)
        )
        problem.constraint_lower, problem.constraint_upper = inputs.lbg, inputs.ubg
        if is_warm:
            problem.start_duals = -inputs.lam_g0
            problem.start_bound_duals = np.concatenate((-inputs.lam_x0, np.zeros(len(fixed))))
        self._parameters[:] = inputs.p[: len(self._parameters)]
        if isinstance(problem, FunctionsProblem):
            problem.forget_values()
        return problem

    def outputs(self, x: Vector, objective: float, constraints: Vector, duals: Vector, bound_duals: Vector) -> Outputs:
        """Takes a point of the problem, with alrel's signs."""
        x, lam_g = x[: self.n].copy(), 0.0 - duals
        lam_x, lam_p = np.split(0.0 - bound_duals, [self.n])
        if not self.has_parameters_as_variables:
            lam_p = self.lam_p(x, lam_g)
        return Outputs(x, np.array([objective]), constraints.copy(), lam_x, lam_g, lam_p)

    def lam_p(self, x: Vector, lam_g: Vector) -> Vector:
        """Returns the parameters' multipliers, from CasADi's own gradient of the Lagrangian."""
        gradient = self._gradient_by_parameters if self.settings.calc_lam_p and len(self._parameters) else None
        return -gradient(x, 1.0, lam_g) if gradient else np.full(len(self._parameters), np.nan)

    @cached
    def _gradient_by_parameters(self) -> buffers.Buffered | None:
        try:
            return buffers.Buffered(buffers.derived(self.oracle, "nlp_grad", {}), self._parameters)
        except RuntimeError:  # CasADi cannot differentiate the model by them
            return None
