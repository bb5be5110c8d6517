"""Opti's solves. Opti keeps the model and the values, and takes each result through `OptiAdvanced.res`."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import casadi
import numpy as np

from alrel.casadi.errors import CasadiError, as_casadi_errors
from alrel.casadi.function import Solver
from alrel.casadi.opti_names import Described
from alrel.casadi.program import Inputs, Outputs, Program, oracle_of
from alrel.casadi.settings import Settings, settings_from
from alrel.casadi.solves import Solves
from alrel.casadi.stats import LIMITED
from alrel.model.problem import Scales
from alrel.runtime.arrays import Vector
from alrel.runtime.lazy import cached

KINDS = casadi.OPTI_VAR, casadi.OPTI_PAR, casadi.OPTI_DUAL_G


class Compiled:
    """An Opti's model as it was when it was baked, in the user's own units."""

    def __init__(self, opti: Any, settings: Settings) -> None:
        """`opti` is an OptiAdvanced."""
        _refuse_other_models(opti)
        self.parts = opti.x, opti.p, opti.f, opti.g  # which keep their nodes, and so their hashes, from being reused
        self.key = _key(opti, settings)
        x, p, f, g = self.parts
        program = Program(oracle_of({"x": x, "p": p, "f": f, "g": g}, settings.expand), settings)
        self.solves = Solves("solver", program, settings)
        self.bounds = casadi.Function("bounds", [p], [opti.lbg, opti.ubg])
        frozen = casadi.OptiAdvanced(opti.copy())
        problem = program.problem
        problem.variable_names = Described(
            frozen,
            len(problem.variable_names),
            lambda: [(each, each.nnz()) for kind in KINDS[:2] for each in frozen.active_symvar(kind)],
        )
        problem.constraint_names = Described(
            frozen, program.m, lambda: [(each, frozen.get_meta_con(each).canon.nnz()) for each in frozen.constraints()]
        )

    @cached
    def function(self) -> Solver:
        return Solver(self.solves)


class State(NamedTuple):
    """What alrel keeps beside an Opti. A copy of the Opti starts with the same."""

    plugin: str = ""
    options: Mapping[str, Any] = {}  # noqa: RUF012
    callback: Any = None
    compiled: Compiled | None = None
    stats: Any = None  # returns those of the last solve, if that was alrel's


def state_of(opti: Any) -> State:
    return vars(opti).get("_alrel", State())


def update(opti: Any, **changes: Any) -> None:
    vars(opti)["_alrel"] = state_of(opti)._replace(**changes)


class Solution(casadi.OptiSol):
    """Only C++ can make an OptiSol. This one answers from a copy of the solved Opti, as that does."""

    def __init__(self, solved: Any) -> None:
        self._solved = solved

    def value(self, *arguments: Any) -> Any:
        return self._solved.value(*arguments)

    def value_variables(self) -> Any:
        return self._solved.value_variables()

    def value_parameters(self) -> Any:
        return self._solved.value_parameters()

    def stats(self) -> Any:
        return self._solved.stats()

    def _opti(self) -> Any:
        return self._solved

    def __str__(self) -> str:
        return str(self._solved)

    __repr__ = __str__


class OwnUnits:
    """Opti hands over and takes back values in the units of `set_linear_scale`. alrel takes those as its scales."""

    def __init__(self, opti: Any) -> None:
        self.x, self.offset, self.g = (
            each.full().ravel() for each in (opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale)
        )
        self.f = float(opti.f_linear_scale)

    def scales(self, variable_count: int) -> Scales | None:
        if self.f == 1 and (self.x == 1).all() and (self.g == 1).all():
            return None
        return Scales(1 / self.f, 1 / self.g, np.r_[1 / self.x, np.ones(variable_count - len(self.x))])

    def as_result(self, outputs: Outputs) -> dict[str, Vector]:
        return {"x": (outputs.x - self.offset) / self.x, "lam_g": outputs.lam_g * self.g / self.f}


def prepared(opti: Any) -> tuple[Any, Compiled]:
    """Returns an OptiAdvanced on the same data, and its model, which is compiled only if it has changed."""
    advanced, state = casadi.OptiAdvanced(opti), state_of(opti)
    if advanced.problem_dirty():
        advanced.bake()
    with as_casadi_errors():
        settings = settings_from(state.options)
        compiled = state.compiled
        if compiled is None or compiled.key != _key(advanced, settings):
            compiled = Compiled(advanced, settings)
    problem = compiled.solves.program.problem
    scales = OwnUnits(advanced).scales(len(problem.variable_names))
    if scales and "nlp_scaling_method" not in settings.solver.given:
        settings = settings._replace(solver=settings.solver.but(nlp_scaling_method="user-scaling"))
    problem.given_scales = scales
    compiled.solves.settings = settings
    update(opti, compiled=compiled)
    return advanced, compiled


def solve(opti: Any, accepts_limit: bool) -> Solution:
    advanced, compiled = prepared(opti)
    solves, units, callback = compiled.solves, OwnUnits(advanced), state_of(opti).callback
    advanced.callback_class()  # or else the next line would reset a callback that only C++ makes
    try:
        advanced.solve_prepare()
    finally:
        if callback is not None:
            advanced.callback_class(callback)
    given = {name: value.full().ravel() for name, value in advanced.arg().items()}
    lbg, ubg = (each.full().ravel() for each in compiled.bounds.call([given["p"]]))
    x0, free = given["x0"] * units.x + units.offset, np.full(len(units.x), np.inf)
    numbers = count()

    def watch(iterate: Outputs) -> None:
        advanced.res(units.as_result(iterate))
        callback.call(next(numbers))

    update(opti, stats=solves.stats)
    inputs = Inputs(x0, given["p"], -free, free, lbg, ubg, np.zeros(len(x0)), given["lam_g0"])
    advanced.res(units.as_result(solves(inputs, None if callback is None else watch)))
    stats = solves.stats()
    update(opti, stats=stats.copy)
    if not (stats["success"] or (accepts_limit and stats["unified_return_status"] == LIMITED)):
        raise CasadiError(
            "Solver failed. You may use opti.debug.value to investigate the latest values of variables. "
            f"return_status is '{stats['return_status']}'\n{stats['message']}".strip()
        )
    return Solution(opti.copy())


def to_function(opti: Any, name: str, arguments: Sequence[Any], results: Sequence[Any], *names_and_options: Any) -> Any:
    """An argument is a start, a parameter or a multiplier. All others keep their present values."""
    advanced, compiled = prepared(opti)
    if not all(isinstance(each, casadi.MX) and each.is_valid_input() for each in arguments):
        raise CasadiError("An argument of to_function is not purely symbolic.")
    given = {hash(symbol) for each in arguments for symbol in each.primitives()}
    symbols = [advanced.active_symvar(kind) for kind in KINDS]
    x0, p, lam_g0 = (
        casadi.veccat(
            *(each if hash(each) in given else value for each, value in zip(own, advanced.active_values(kind)))
        )
        for own, kind in zip(symbols, KINDS)
    )
    lbg, ubg = compiled.bounds.call([p])
    # With a solver of its own, later changes of the Opti's options do not reach the function.
    solver = Solver(Solves("solver", compiled.solves.program, compiled.solves.settings))
    found = solver(x0=x0, p=p, lam_g0=lam_g0, lbg=lbg, ubg=ubg)
    helper = casadi.Function("helper", [casadi.MX(casadi.veccat(*own)) for own in symbols], list(results))
    outputs = helper.call([casadi.MX(each) for each in (found["x"], p, found["lam_g"])])
    return casadi.Function(name, list(arguments), outputs, *names_and_options)


def show_infeasibilities(opti: Any, tol: float = 0.0, *options: Any) -> None:
    lower, values, upper = (np.ravel(opti.value(each)) for each in (opti.lbg, opti.g, opti.ubg))
    violations = np.maximum(lower - values, values - upper)
    print(f"Violated constraints (tol {tol:g}), in order of declaration:")
    for i in np.flatnonzero(violations >= tol).tolist():
        print(f"------- i = {i}/{len(values)} ------")
        print(f"{lower[i]:g} <= {values[i]:g} <= {upper[i]:g} (viol {violations[i]:g})")
        print(opti.g_describe(i, *options))


def _key(opti: Any, settings: Settings) -> tuple[Any, ...]:
    options = settings.solver
    routes = settings.expand, settings.for_functions, options.inner, options.hessian_approximation
    return *map(hash, (opti.x, opti.p, opti.f, opti.g)), *routes


def _refuse_other_models(opti: Any) -> None:
    if any(opti.get_meta(each).domain != casadi.OPTI_DOMAIN_REAL for each in opti.active_symvar(casadi.OPTI_VAR)):
        raise CasadiError("alrel solves continuous models, but set_domain has made some variables discrete")
    if any(opti.get_meta_con(each).type == casadi.OPTI_PSD for each in opti.constraints()):
        raise CasadiError("alrel has no semidefinite constraints. For an inequality of each entry, apply vec().")
