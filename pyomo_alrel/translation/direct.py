"""A Pyomo model as a Problem, without an .nl text. Constraints and variables get the order of Pyomo's writer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import maximize
from pyomo.core.base.var import VarData

from alrel._native import NlFile, Unsupported
from alrel.model.nl.functions import room_for_entries
from alrel.model.nl.problem import NlProblem
from alrel.runtime.arrays import Indices, Mask, Vector
from pyomo_alrel.compat.private import parents_of, stored_columns
from pyomo_alrel.translation.numbers import WRITER_TOLERANCE, bound_values, present_value
from pyomo_alrel.translation.suffixes import take_suffixes
from pyomo_alrel.translation.survey import ORDER, Survey
from pyomo_alrel.translation.translated import Names, Translation, check_objectives
from pyomo_alrel.translation.walk import Walk

_NONE = np.empty(0, int)
_GROUPS, _LINEAR = np.array([-1, 3, 1, 1, 2, 2, 0, 0]), 3  # by the bits of Forest::Use


@dataclass
class Declarations:
    """What an NlFile would have."""

    lower: Vector
    upper: Vector
    start: Vector
    started_variables: Indices
    constraint_lower: Vector
    constraint_upper: Vector
    maximize: bool
    integer_variables: Indices = field(default_factory=_NONE.copy)
    objective_count = 1
    suffixes = ()
    start_duals = complementary_constraints = complementary_variables = _NONE


class DirectProblem(NlProblem):
    def __init__(
        self,
        walk: Walk,
        variables: Indices,
        constraints: Indices,
        declarations: Declarations,
        must_be_sparse: bool = False,
    ) -> None:
        """`variables` and `constraints` choose from the walk's, in order."""
        with room_for_entries(walk.walker.size if must_be_sparse else None) as most:
            self.file = NlFile(walk.walker, variables.astype(np.int32), constraints.astype(np.int32), most)
        self.declare(declarations)


def translate_directly(survey: Survey, writer: Any) -> Translation:
    """Raises Unsupported where only the writer will do, which includes most bad models."""
    check_objectives(survey.objectives)
    objective = next(iter(survey.objectives), None)
    walk = Walk(objective, survey.constraints, present_value)
    constraint_lower = bound_values(walk.lower, -np.inf) - walk.constraint_constants
    constraint_upper = bound_values(walk.upper, np.inf) - walk.constraint_constants
    kept = _kept_constraints(walk, constraint_lower, constraint_upper, writer.skip_trivial_constraints)
    lower, upper, start, is_integer, has_value = columns_of(walk.variables)
    is_binary = np.isin(lower, (0, 1)) & np.isin(upper, (0, 1)) if is_integer.any() else is_integer
    order = _variable_order(walk, is_integer, is_binary)
    variables = [walk.variables[j] for j in order.tolist()]
    constraints = [survey.constraints[i] for i in kept.tolist()]
    is_maximized = objective is not None and objective.sense == maximize
    declarations = Declarations(
        lower[order],
        upper[order],
        start[order],
        np.flatnonzero(has_value[order]),
        constraint_lower[kept],
        constraint_upper[kept],
        is_maximized,
        np.flatnonzero(is_integer[order]),
    )
    problem = DirectProblem(walk, order, kept, declarations)
    problem.variable_names, problem.constraint_names = Names(variables, {}), Names(constraints, {})
    take_suffixes(problem, survey, variables, constraints, writer)
    return Translation(problem, variables, constraints, objective)


def columns_of(variables: Sequence[Any]) -> tuple[Vector, Vector, Vector, Mask, Mask]:
    """The bounds, the values with zero for none, which variables are integers, and which have a value."""
    if not all(issubclass(kind, VarData) for kind in set(map(type, variables))):
        raise Unsupported("a variable of pyomo.kernel")
    own_lower, own_upper, values, domains = stored_columns(variables)
    keys = np.fromiter(map(id, domains), np.uintp, len(domains))
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    by_domain = np.array([_domain(variables[j]) for j in firsts], float).reshape(-1, 3)[places]
    start = bound_values([0.0 if each is None else each for each in values], np.nan)
    lower, upper = bound_values(own_lower, -np.inf), bound_values(own_upper, np.inf)
    has_value = np.array([each is not None for each in values], bool)
    lower, upper = np.maximum(lower, by_domain[:, 0]), np.minimum(upper, by_domain[:, 1])
    return lower, upper, start, by_domain[:, 2] > 0, has_value


def _domain(variable: Any) -> tuple[float, float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise Unsupported("a domain that is no interval")
    lower, upper = variable.domain.bounds()
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, not variable.is_continuous()


def constraint_order(walk: Walk) -> Indices:
    """The nonlinear constraints go first."""
    return np.argsort(walk.constraint_kinds < 2, kind="stable")


def _kept_constraints(walk: Walk, lower: Vector, upper: Vector, skips_constants: bool) -> Indices:
    is_constant = walk.constraint_kinds == 0
    if (np.isinf(lower) & np.isinf(upper)).any():
        raise Unsupported("a constraint without bounds, whose variables would count as used")
    if skips_constants and (is_constant & ((lower > WRITER_TOLERANCE) | (upper < -WRITER_TOLERANCE))).any():
        raise Unsupported("a constant constraint that fails")
    order = constraint_order(walk)
    return order[~is_constant[order]] if skips_constants else order


def variable_groups(walk: Walk) -> Indices:
    """Nonlinear in both constraints and objective, in either alone, or nowhere. -1 is for no use at all."""
    if not walk.uses.any():
        raise Unsupported("no variable")
    return _GROUPS[walk.uses]


def _variable_order(walk: Walk, is_integer: Mask, is_binary: Mask) -> Indices:
    """By group; then the continuous ones first; then by component, as they were met; then by index."""
    components = parents_of(walk.variables)
    if any(component is None for component in components):
        raise Unsupported("a variable without a component")
    members = [id(member) for component in components for member in component.values(ORDER)]
    rank = dict(zip(members, range(len(members))))
    ranks = np.array([rank.get(id(each), -1) for each in walk.variables])
    if (ranks < 0).any():
        raise Unsupported("a variable that its component has lost")
    groups = variable_groups(walk)
    is_general = is_integer & (groups == _LINEAR) & ~is_binary
    order = np.lexsort((ranks, is_general, is_integer, groups))
    return order[groups[order] >= 0]
