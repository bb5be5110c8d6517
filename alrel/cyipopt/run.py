"""One solve in Ipopt's terms: its options, its signs, its view of an iterate, and the `info` dictionary."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from alrel.cyipopt.callbacks import Callbacks
from alrel.cyipopt.statuses import STATUS_MESSAGES, status_number
from alrel.model.bounds import push_inside
from alrel.model.calls import blame
from alrel.model.checks import check_model
from alrel.model.functions import Functions, FunctionsProblem
from alrel.model.matrices import with_new_entries
from alrel.model.point import bound_duals
from alrel.model.problem import Scales
from alrel.options.declared import Options, with_front_end_defaults
from alrel.output.log import Log
from alrel.reformulation.differences import without_approximated
from alrel.result import Iteration, Result, Status
from alrel.runtime.arrays import Vector, clip
from alrel.scaling.domain import NotEvaluable, Occasion, Undefined
from alrel.solver import Session, ignored_options_warning


class Info(dict[str, Any]):
    """It has cyipopt's keys. `alrel` is alrel's own Result, with its report, if the solve began."""

    alrel: Result | None = None


def make_info(status: int, x: Vector, objective: float, constraints: Vector, multipliers: tuple[Vector, ...]) -> Info:
    """`multipliers` are Ipopt's: of the constraints, the lower bounds and the upper bounds."""
    info = Info(x=x, g=constraints, obj_val=objective, **dict(zip(("mult_g", "mult_x_L", "mult_x_U"), multipliers)))
    info.update(status=status, status_msg=STATUS_MESSAGES[status])
    return info


def as_text(given: Any) -> Any:
    """cyipopt takes options as bytes too."""
    return given.decode() if isinstance(given, bytes) else given


def checked_options(given: Mapping[str, Any]) -> Options:
    """As in Ipopt, multipliers are used only on request."""
    return Options(with_front_end_defaults({"warm_start_init_point": "no", **given}), like_ipopt=True)


class Run:
    def __init__(
        self, functions: Functions, options: Options, intermediate: Callable[..., Any] | None = None, eps: float = 0.0
    ) -> None:
        self.calls, self.options, self.intermediate = Callbacks(functions), options, intermediate
        self.problem = FunctionsProblem(without_approximated(functions, options), self.calls)
        self.calls.shortest_step = eps
        self.calls.shortest_relative_step = options.findiff_perturbation or 0.0
        self.current: tuple[Vector, Vector] | None = None  # x and the duals, while `intermediate` runs
        self.session, self.iterations, self._is_stopped = Session(), -1, False

    def solve(self) -> Info:
        problem, options = self.problem, self.options
        if options.ignored and not options.suppress_all_output:
            Log([(sys.stdout, options.print_level)]).warn(ignored_options_warning(options))
        check_model(problem, False)
        if (problem.lower <= problem.upper).all():
            start = push_inside(problem.start, problem.lower, problem.upper, options.bound_push)
            with np.errstate(all="ignore"):  # Ipopt's first calls are at the start, and alrel's would be near it
                with_new_entries(lambda: problem.derivatives(start))
        self.calls.is_probing = True
        result = self.session.solve(problem, options, [sys.stdout], self._observe)
        if self.calls.failure and not result.success:
            result = replace(result, status=Status.EVALUATION_ERROR, message=self.calls.failure)
        if result.status is Status.INTERRUPTED and not self._is_stopped:
            raise KeyboardInterrupt
        multipliers = 0.0 - result.duals, result.lower_duals.copy(), 0.0 - result.upper_duals
        status = status_number(result, options.max_wall_time)
        info = make_info(status, result.x.copy(), result.objective, result.constraints.copy(), multipliers)
        info.alrel = result
        return info

    def _observe(self, x: Vector, line: Iteration, duals: Vector) -> bool:
        self.calls.is_probing = False
        if self.calls.failure:
            raise NotEvaluable(Undefined(Occasion.ITERATE))
        if line.number <= self.iterations:  # the start of another attempt
            return False
        self.iterations = line.number
        if self.intermediate:
            self.current = x, duals
            try:
                answer = self.intermediate(
                    int(line.restoration), line.number, line.objective, line.primal_infeasibility,
                    line.dual_infeasibility, line.barrier, line.step_norm, line.regularization, line.step_length,
                    line.step_length, line.trials,
                )  # fmt: skip
            except Exception as error:
                blame(error, "intermediate")
                raise
            finally:
                self.current = None
            self._is_stopped = answer is not None and not answer
        return self._is_stopped

    def iterate(self, scaled: bool) -> dict[str, Vector]:
        x, constraints, multipliers, lower, upper, _ = self._state()
        objective, by_constraint, by_variable = self._scales(scaled)
        return {
            "x": by_variable * x,
            "mult_x_L": objective * lower / by_variable,
            "mult_x_U": objective * upper / by_variable,
            "g": by_constraint * constraints,
            "mult_g": objective * multipliers / by_constraint,
        }

    def violations(self, scaled: bool) -> dict[str, Vector]:
        x, constraints, multipliers, lower, upper, z = self._state()
        problem, (objective, by_constraint, by_variable) = self.session.solved, self._scales(scaled)
        bounds = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
        return {
            "x_L_violation": by_variable * np.maximum(problem.lower - x, 0.0),
            "x_U_violation": by_variable * np.maximum(x - problem.upper, 0.0),
            "compl_x_L": objective * lower * _finite(x - problem.lower),
            "compl_x_U": objective * upper * _finite(problem.upper - x),
            "grad_lag_x": objective * (z - lower + upper) / by_variable,
            "g_violation": by_constraint
            * abs(constraints - clip(constraints, problem.constraint_lower, problem.constraint_upper)),
            "compl_g": objective * multipliers * _finite(bounds - constraints),
        }

    def _state(self) -> tuple[Vector, ...]:
        """x, the constraints, Ipopt's three kinds of multipliers, and the Lagrangian's gradient without the bounds'."""
        assert self.current
        x, duals = self.current
        problem = self.session.solved
        constraints, (gradient, jacobian) = self.problem.values(x)[1], self.problem.derivatives(x)
        z = gradient - problem.transposed_jacobian_times(jacobian, duals)
        lower, upper = bound_duals(problem, x, z, np.sign(self.options.obj_scaling_factor))
        return x, constraints, 0.0 - duals, lower, 0.0 - upper, z

    def _scales(self, scaled: bool) -> tuple[float, Vector | float, Vector | float]:
        """The user's. alrel's own change as it goes."""
        is_given = scaled and self.options.nlp_scaling_method == "user-scaling"
        objective, constraints, variables = self.problem.user_scales() if is_given else Scales(1.0, np.ones(1))
        factor = self.options.obj_scaling_factor if scaled else 1.0
        return factor * objective, constraints, 1.0 if variables is None else variables


def _finite(distances: Vector) -> Vector:
    return np.where(np.isfinite(distances), distances, 0.0)
