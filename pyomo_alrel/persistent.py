"""Keeps a model compiled between solves.

The model is written once with a variable in the place of every mutable Param and fixed Var. Giving that variable equal
bounds then sets the value, so that only a change of an expression needs the writer again.
"""

from collections.abc import Sequence
from operator import is_
from typing import Any, TextIO

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Expression, Objective, VarList, value
from pyomo.core.expr.numvalue import is_constant, native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from alrel.options.declared import Options
from alrel.result import Result, Status
from alrel.solver import Session
from pyomo_alrel.limits import has_weights, with_users_limits
from pyomo_alrel.routes import component_kinds
from pyomo_alrel.runner import Runner
from pyomo_alrel.translation import PYOMO_LOCK, Names, Translation, check_objectives, write_and_read

# Components that cannot change what is solved, other than through the constraints and the objective.
_PLAIN = {"Block", "Constraint", "Objective", "Var", "Param", "Expression", "Set", "RangeSet", "SetOf", "Suffix",
          "ExternalFunction", "Port", "BuildAction", "BuildCheck"}  # fmt: skip


class PersistentRunner(Runner):
    def __init__(self) -> None:
        super().__init__()
        self.compiled: CompiledModel | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles for itself."""
        return vars(self) | {"compiled": None}

    def solve(self, model: Any, writer: Any, options: Options, streams: Sequence[TextIO]) -> tuple[Translation, Result]:
        kinds = component_kinds(model)
        if not kinds <= _PLAIN or options.nlp_scaling_method == "user-scaling":
            self.compiled = None
            return super().solve(model, writer, options, streams)
        with PYOMO_LOCK:
            if self.compiled is None or not self.compiled.is_current(model):
                self.compiled = CompiledModel(model, writer, self.compiled)
            translation = with_users_limits(model, self.compiled.refresh(), "Suffix" in kinds and has_weights(model))
        result = self.compiled.session.solve(translation.problem, options, streams)
        translation.problem.start_duals = result.duals if result.success else None
        if result.status in (Status.STALLED, Status.EVALUATION_ERROR):
            # The writer drops a term whose Param is zero, and its domain with it. The compiled model has kept both.
            left = options.but(max_wall_time=max(0.0, options.max_wall_time - result.times.total))
            return super().solve(model, writer, left, streams)
        return translation, result


class CompiledModel:
    def __init__(self, model: Any, writer: Any, previous: "CompiledModel | None") -> None:
        self.model, self.session = model, Session()
        self.constraints, self.objectives = _active(model)
        check_objectives(self.objectives)
        copier = _Copier()
        shadow = copier.shadow
        shadow.name = model.name
        bounded = [constraint.to_bounded_expression() for constraint in self.constraints]
        row_of = {id(shadow.rows.add((copier.walk_expression(body), 0))): k for k, (_, body, _) in enumerate(bounded)}
        for objective in self.objectives:
            shadow.objective = Objective(expr=copier.walk_expression(objective.expr), sense=objective.sense)
        self.named = copier.named
        self.structure = self._structure(self.constraints, self.objectives)

        written = write_and_read(shadow, writer({"linear_presolve": False, "skip_trivial_constraints": False}))
        self.problem = problem = written.problem
        self.sources = [copier.sources[id(stand_in)] for stand_in in written.variables]
        order = [row_of[id(row)] for row in written.constraints]
        self.rows = [self.constraints[k] for k in order]
        problem.variable_names, problem.row_names = Names(self.sources, {}), Names(self.rows, {})

        self.offsets = problem.row_lower  # the writer has moved each body's constant here
        limits = [(bounded[k][0], bounded[k][2]) for k in order]
        self.limits = np.array([[_limit(low, -np.inf), _limit(high, np.inf)] for low, high in limits]).reshape(-1, 2)
        self.moving_limits = [
            (i, pair) for i, pair in enumerate(limits) if not all(each is None or is_constant(each) for each in pair)
        ]
        if previous and previous.model is model and previous.problem.start_duals is not None:
            known = dict(zip(previous.rows, previous.problem.start_duals))
            problem.start_duals = np.array([known.get(row, 0.0) for row in self.rows])

    def _structure(self, constraints: list[Any], objectives: list[Any]) -> list[Any]:
        """Pyomo's expressions are immutable, so an edit always puts another object in one of these places."""
        holders = [*constraints, *objectives, *self.named]
        return [*holders, *(holder.expr for holder in holders), *(objective.sense for objective in objectives)]

    def is_current(self, model: Any) -> bool:
        structure = self._structure(*_active(model))
        return (
            model is self.model and len(structure) == len(self.structure) and all(map(is_, structure, self.structure))
        )

    def refresh(self) -> Translation:
        """Reads the present values and bounds."""
        columns, integers = [], []
        variables: list[Any] = []
        for source in self.sources:
            if source.is_fixed():
                columns.append((value(source),) * 3)
                variables.append(None)
                continue
            if not source.is_continuous():
                integers.append(len(columns))
            lower, upper = source.bounds
            columns.append(
                (-np.inf if lower is None else lower, np.inf if upper is None else upper, source.value or 0.0)
            )
            variables.append(source)
        for i, (low, high) in self.moving_limits:
            self.limits[i] = _limit(low, -np.inf), _limit(high, np.inf)
        problem = self.problem
        problem.lower, problem.upper, problem.start = np.array(columns, float).reshape(-1, 3).T.copy()
        problem.row_lower, problem.row_upper = self.limits[:, 0] + self.offsets, self.limits[:, 1] + self.offsets
        problem.integer_variables, problem.weights = np.array(integers, int), None
        return Translation(problem, variables, self.rows, next(iter(self.objectives), None))


class _Copier(ExpressionReplacementVisitor):
    """Copies expressions into a model of its own, with a free variable for every Var and mutable Param."""

    def __init__(self) -> None:
        super().__init__()
        self.shadow = ConcreteModel()
        self.shadow.variables, self.shadow.rows, self.shadow.named = VarList(), ConstraintList(), Expression(AnyIndex)
        self.sources: dict[int, Any] = {}
        self.named: list[Any] = []
        self._copies: dict[int, Any] = {}

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:  # noqa: N802
        if type(child) in native_types:
            return False, child
        if id(child) in self._copies:
            return False, self._copies[id(child)]
        if child.is_expression_type():
            return True, None
        if not (child.is_variable_type() or (child.is_parameter_type() and not child.is_constant())):
            return False, child
        stand_in = self._copies[id(child)] = self.shadow.variables.add()
        self.sources[id(stand_in)] = child
        return False, stand_in

    def exitNode(self, node: Any, data: Any) -> Any:  # noqa: N802
        if not node.is_named_expression_type():
            return super().exitNode(node, data)
        self.named.append(node)
        self.shadow.named[len(self.named)] = data[1][0]
        copy = self._copies[id(node)] = self.shadow.named[len(self.named)]
        return copy


def _active(model: Any) -> tuple[list[Any], list[Any]]:
    return list(model.component_data_objects(Constraint, active=True)), list(
        model.component_data_objects(Objective, active=True)
    )


def _limit(bound: Any, missing: float) -> float:
    return missing if bound is None else float(value(bound))
