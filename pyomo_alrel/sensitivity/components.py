"""The keys of a Pyomo model's sensitivities are its components."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Objective, Param, Var
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import identify_mutable_parameters
from scipy import sparse

from alrel.errors import ModelError
from alrel.runtime.arrays import Indices, Mask, Vector
from alrel.sensitivity.questions import CONSTANT, OBJECTIVE, UNUSED, Chain, Squares, Vocabulary
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.compat.private import stored_columns
from pyomo_alrel.sensitivity.squares import weighted_squares
from pyomo_alrel.translation.linearized import Linearized, linearized
from pyomo_alrel.translation.translated import Translation

BOUND_DUAL = "bound_dual"
KINDS = "a Var, a mutable Param, a named Expression, a Constraint or the Objective"


class Components(Vocabulary):
    """A Var stands for its value, a Constraint for its dual, and ("bound_dual", var) for its active bound's dual."""

    x: Vector  # the solution, which has the parameters' values

    def __init__(self, translation: Translation) -> None:
        self.compiled = compiled = translation.compiled
        self.problem = translation.problem
        self.n, self.size = len(compiled.sources), len(compiled.sources) + len(compiled.constraints)
        self.is_parameter = np.array([variable is None for variable in translation.variables], bool)
        self.objective = translation.objective
        self.goal = None if self.objective is None else self.objective.expr
        self._find_moving_bounds(translation.variables)

    def _find_moving_bounds(self, variables: list[Any]) -> None:
        """The derivatives, by the Params in them, of the bounds that are expressions."""
        free = np.flatnonzero(~self.is_parameter).tolist()
        bounds = stored_columns([variables[j] for j in free])
        places, expressions, floors = [], [], []
        for side in (0, 1):
            for place, bound in zip([*free, *range(self.n, self.size)], [*bounds[side], *self.compiled.bounds[side]]):
                if type(bound) not in native_types and not bound.is_constant():
                    places.append(side * self.size + place)
                    expressions.append(bound)
                    floors.append(variables[place].domain.bounds()[side] if place < self.n else None)
        found = linearized(expressions, {}, marks_kinks=True)
        # Where a variable's domain is the tighter, its own bound has no say. Where the two meet, there is a kink.
        leads = (found.values - np.array(floors, float)) * np.where(np.array(places) < self.size, 1, -1)
        slopes = found.jacobian.multiply(np.select([leads < 0, leads == 0], [0.0, np.nan], 1.0)[:, None])
        self.bound_places, self.bound_slopes = np.array(places, int), slopes.tocsc()
        self.in_bounds = {id(source): (k, value) for k, (source, value) in enumerate(zip(found.sources, found.x))}
        self._bound_sources = found.sources  # which keeps those ids alive

    @cached_property
    def columns(self) -> dict[int, int]:
        return dict(zip(map(id, self.compiled.sources), range(self.n)))

    @cached_property
    def _duals(self) -> dict[int, int]:
        return dict(zip(map(id, self.compiled.constraints), range(self.size + self.n, 2 * self.size)))

    @cached_property
    def _under_a_kink(self) -> dict[int, Any]:
        """The Params within the operations that were compiled as data."""
        data = [*(self.compiled.sources[j] for j in np.flatnonzero(self.is_parameter).tolist()), *self._bound_sources]
        return {
            id(each): datum
            for datum in data
            if datum.is_expression_type()
            for each in identify_mutable_parameters(datum)
        }

    def is_single(self, key: Any) -> bool:
        key = key[1] if _is_bound_dual(key) else key
        return hasattr(key, "parent_component") and not key.is_indexed()

    def members(self, key: Any) -> list[Any]:
        if _is_bound_dual(key):
            return [(BOUND_DUAL, member) for member in self.members(key[1])]
        if getattr(key, "ctype", None) in (Var, Param, Constraint, Objective, Expression):
            if key.ctype is Param and not key.parent_component().mutable:
                raise ModelError(f"{key.name} is not mutable, so the model has only its value: declare it mutable=True")
            return list(key.values()) if key.is_indexed() else [key]
        if isinstance(key, str) or not isinstance(key, Iterable) or self.is_single(key):
            hint = ". An entry of a Param that is not mutable is a plain number" * isinstance(key, float | int)
            raise ModelError(f"expected {KINDS}, not {key!s:.60}{hint}")
        members = list(key)
        if set(map(type, members)) <= {VarData, ScalarVar}:  # long lists are of these
            return members
        return [member for each in members for member in self.members(each)]

    def identity(self, member: Any) -> Hashable:
        return (BOUND_DUAL, id(member[1])) if type(member) is tuple else id(member)

    def name(self, member: Any) -> str:
        return f"dual of {member[1].name}" if type(member) is tuple else member.name

    def place(self, member: Any) -> int:
        if type(member) is tuple:
            place = self.place(member[1])
            return self.size + place if 0 <= place < self.n else UNUSED
        if id(member) in self.columns:
            return self.columns[id(member)]
        if member.ctype is Constraint and id(member) in self._duals:
            return self._duals[id(member)]
        self._check_owner(member)
        return OBJECTIVE if member is self.objective else CONSTANT if _is_datum(member) else UNUSED

    def places(self, members: list[Any]) -> Indices:
        """Long lists are of variables."""
        places = np.fromiter(map(self.columns.get, map(id, members), repeat(-1)), int, len(members))
        for k in np.flatnonzero(places < 0).tolist():
            places[k] = self.place(members[k])
        return places

    def chain(self, outputs: list[Any], parameters: list[Any]) -> Chain:
        is_named = _are_expressions(outputs)
        if not is_named.any():
            return super().chain(outputs, parameters)
        plain, named = (np.flatnonzero(each).tolist() for each in (~is_named, is_named))
        found = self._linearized([outputs[k] for k in named], parameters)
        slopes = sparse.block_diag((sparse.identity(len(plain)), found.jacobian), "csr")
        offsets, order = np.r_[np.zeros(len(plain)), found.values - found.jacobian @ found.x], np.argsort(plain + named)
        return Chain([outputs[k] for k in plain] + found.sources, slopes[order], offsets[order])

    def gradients(self, outputs: list[Any]) -> tuple[list[Any], sparse.csr_matrix]:
        if not (is_named := _are_expressions(outputs)).any():
            return super().gradients(outputs)
        members, slopes, _ = self.chain(outputs, [])
        given, columns = np.count_nonzero(~is_named), dict[int, int]()
        kept = [k for k, each in enumerate(members) if k < given or not _is_datum(each)]
        merged = [columns.setdefault(id(members[k]), len(columns)) for k in kept]
        merger = sparse.csr_matrix((np.ones(len(kept)), (kept, merged)), (len(members), len(columns)))
        return list({id(members[k]): members[k] for k in kept}.values()), slopes @ merger

    def _linearized(self, expressions: list[Any], parameters: list[Any]) -> Linearized:
        """At the solution, by the Vars and Params in them."""
        for each in expressions:
            self._check_owner(each)
            if each.expr is None:
                raise ModelError(f"{each.name} has no expression")
        known = {key: float(value) for key, (_, value) in self.in_bounds.items()}
        with PYOMO_LOCK:
            try:
                found = linearized(expressions, known | dict(zip(self.columns, self.x.tolist())), marks_kinks=True)
            except ValueError as error:
                raise ModelError(f"an Expression has no value at the solution: {error}") from None
        for datum in (each for each in found.sources if each.is_expression_type()):
            if within := set(map(id, identify_mutable_parameters(datum))) & set(map(id, parameters)):
                name = next(each.name for each in parameters if id(each) in within)
                raise ModelError(f"{name} stands in {datum!s:.60}, which has no derivative")
        kept = [k for k, each in enumerate(found.sources) if not each.is_expression_type()]
        jacobian = found.jacobian[:, kept]
        jacobian.eliminate_zeros()
        return Linearized(found.values, jacobian, [found.sources[k] for k in kept], found.x[kept])

    def _check_owner(self, member: Any) -> None:
        if member.model() is not self.compiled.model.model() and id(member) not in self.in_bounds:
            raise ModelError(f"{member.name} belongs to another model")

    def move(self, parameter: Any) -> Vector:
        place, move = self.place(parameter), np.zeros(2 * self.size)
        if 0 <= place < self.n and self.is_parameter[place]:
            move[[place, self.size + place]] = 1
        elif place != CONSTANT:
            raise ModelError(f"{self.name(parameter)} is no parameter: that takes a mutable Param or a fixed Var")
        if id(parameter) in self._under_a_kink:
            raise ModelError(
                f"{parameter.name} stands in {self._under_a_kink[id(parameter)]!s:.60}, which has no derivative"
            )
        if id(parameter) in self.in_bounds:
            slopes, k = self.bound_slopes, self.in_bounds[id(parameter)][0]
            entries = slice(slopes.indptr[k], slopes.indptr[k + 1])
            move[self.bound_places[slopes.indices[entries]]] = slopes.data[entries]
        return move.reshape(2, -1)

    def value(self, parameter: Any) -> float:
        if id(parameter) in self.columns:
            return float(self.x[self.columns[id(parameter)]])
        return float(self.in_bounds[id(parameter)][1] if id(parameter) in self.in_bounds else parameter.value)

    def squares(self, x: Vector) -> Squares:
        """With their weights, and without those that weigh nothing."""
        squares = weighted_squares(self.goal, -1 if self.problem.maximize else 1)
        solved = dict(zip(map(id, self.compiled.sources), x.tolist()))
        with PYOMO_LOCK:
            weights, found = (linearized(part, solved) for part in zip(*squares))
        columns = np.array([self.columns.get(id(source), -1) for source in found.sources], int)
        is_free = (columns >= 0) & ~self.is_parameter[columns]
        if not (weights.values >= 0).all():
            raise ModelError("the objective is no sum of squares, since one of them has a negative weight")
        roots, entries = np.sqrt(weights.values), found.jacobian[:, is_free].tocoo()
        shape = len(roots), self.n
        jacobian = sparse.csr_matrix(
            (roots[entries.row] * entries.data, (entries.row, columns[is_free][entries.col])), shape
        )
        is_counted = roots > 0
        return Squares(float(weights.values[is_counted] @ found.values[is_counted] ** 2), jacobian[is_counted])


def _is_bound_dual(key: Any) -> bool:
    return type(key) is tuple and len(key) == 2 and isinstance(key[0], str) and key[0] == BOUND_DUAL


def _are_expressions(members: list[Any]) -> Mask:
    return np.array([getattr(each, "ctype", None) is Expression for each in members], bool)


def _is_datum(member: Any) -> bool:
    return member.ctype is Param or (member.ctype is Var and member.fixed)
