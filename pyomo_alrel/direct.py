"""A Pyomo model as a Problem, without an .nl text. Rows and variables get the order that Pyomo's writer gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, maximize
from pyomo.repn.util import FileDeterminism, FileDeterminism_to_SortComponents

from alrel._native import NlFile, Unsupported
from alrel._types import Indices, Mask, Vector
from alrel.nl.functions import room_for_entries
from alrel.nl.nlp import NlNLP, from_nlp
from alrel.nl.problem import NlProblem
from pyomo_alrel.private import has_complementarity_marks, stored_columns
from pyomo_alrel.translation import (
    Names,
    Translation,
    check_objectives,
    has_scaling_factors,
    scaling_factors,
    suffixes_of,
)
from pyomo_alrel.walk import WRITER_TOLERANCE, Walk, limit_values, present_value

ORDER = FileDeterminism_to_SortComponents(FileDeterminism.ORDERED)
READ_SUFFIXES = ("dual", "ipopt_zL_in", "ipopt_zU_in", "scaling_factor", "sos", "sosno", "red_hessian")
SIPOPT_PREFIXES = ("sens_state_", "sens_init_constr")
_NONE = np.empty(0, int)
_GROUPS, _LINEAR = np.array([-1, 3, 1, 1, 2, 2, 0, 0]), 3  # by the bits of Forest::Use


@dataclass
class Declarations:
    """What an NlFile would have."""

    lower: Vector
    upper: Vector
    start: Vector
    row_lower: Vector
    row_upper: Vector
    maximize: bool
    integer_variables: Indices = field(default_factory=_NONE.copy)
    start_duals: Vector = field(default_factory=_NONE.copy)
    suffixes: list[tuple[bytes, int, Indices, Vector]] = field(default_factory=list)
    objective_count = 1
    complementary_rows = complementary_variables = _NONE


class DirectProblem(NlProblem):
    def __init__(self, walk: Walk, variables: Indices, rows: Indices, declarations: Declarations) -> None:
        """`variables` and `rows` choose from the walk's, in order."""
        with room_for_entries() as most:
            self.file = NlFile(walk.walker, variables.astype(np.int32), rows.astype(np.int32), most)
        self.declare(declarations)


def active_functions(model: Any) -> tuple[list[Any], list[Any]]:
    constraints, objectives = (
        list(model.component_data_objects(kind, active=True, sort=ORDER)) for kind in (Constraint, Objective)
    )
    return constraints, objectives


def translate_directly(model: Any, config: Any) -> Translation:
    """`config` is the writer's. Raises Unsupported where only the writer will do, which includes most bad models."""
    has_own_order = config.row_order or config.column_order or config.file_determinism != FileDeterminism.ORDERED
    if config.linear_presolve or config.export_nonlinear_variables or has_own_order:
        raise Unsupported("an option of the writer")
    with PauseGC():
        constraints, objectives = active_functions(model)
        check_objectives(objectives)
        if has_complementarity_marks(constraints):
            raise Unsupported("a transformed complementarity")
        objective = objectives[0] if objectives else None
        walk = Walk(objective, constraints, present_value)
        row_lower, row_upper = (
            limit_values(walk.lower, -np.inf) - walk.row_constants,
            limit_values(walk.upper, np.inf) - walk.row_constants,
        )
        rows = _kept_rows(walk, row_lower, row_upper, config.skip_trivial_constraints)
        lower, upper, start, is_integer = columns_of(walk.variables)
        is_binary = np.isin(lower, (0, 1)) & np.isin(upper, (0, 1)) if is_integer.any() else is_integer
        order = _variable_order(walk, is_integer, is_binary)
        variables, constraints = [walk.variables[j] for j in order.tolist()], [constraints[i] for i in rows.tolist()]
        is_maximized = objective is not None and objective.sense == maximize
        declarations = Declarations(
            lower[order], upper[order], start[order], row_lower[rows], row_upper[rows], is_maximized,
            np.flatnonzero(is_integer[order]),
        )  # fmt: skip
        _add_suffixes(declarations, model, (variables, constraints, objectives))
        problem = DirectProblem(walk, order, rows, declarations)
    problem.variable_names, problem.row_names = Names(variables, {}), Names(constraints, {})
    if config.scale_model and has_scaling_factors(model):
        problem.given_scales = scaling_factors(model, objectives, constraints, variables)
    return Translation(from_nlp(NlNLP(problem)), variables, constraints, objective)


def columns_of(variables: Sequence[Any]) -> tuple[Vector, Vector, Vector, Mask]:
    """The bounds, the values with zero for none, and which variables are integers."""
    own_lower, own_upper, values, domains = stored_columns(variables)
    keys = np.fromiter(map(id, domains), np.uintp, len(domains))
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    by_domain = np.array([_domain(variables[j]) for j in firsts], float).reshape(-1, 3)[places]
    start = limit_values([0.0 if each is None else each for each in values], np.nan)
    lower, upper = limit_values(own_lower, -np.inf), limit_values(own_upper, np.inf)
    return np.maximum(lower, by_domain[:, 0]), np.minimum(upper, by_domain[:, 1]), start, by_domain[:, 2] > 0


def _domain(variable: Any) -> tuple[float, float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise Unsupported("a domain that is no interval")
    lower, upper = variable.domain.bounds()
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, not variable.is_continuous()


def row_order(walk: Walk) -> Indices:
    """The nonlinear rows go first."""
    return np.argsort(walk.row_kinds < 2, kind="stable")


def _kept_rows(walk: Walk, lower: Vector, upper: Vector, skips_constants: bool) -> Indices:
    is_constant = walk.row_kinds == 0
    if (np.isinf(lower) & np.isinf(upper)).any():
        raise Unsupported("a row without limits, whose variables would count as used")
    if skips_constants and (is_constant & ((lower > WRITER_TOLERANCE) | (upper < -WRITER_TOLERANCE))).any():
        raise Unsupported("a constant row that fails")
    order = row_order(walk)
    return order[~is_constant[order]] if skips_constants else order


def variable_groups(walk: Walk) -> Indices:
    """Nonlinear in rows and objective, in rows alone, in the objective alone, or nowhere. -1 is for no use at all."""
    if not walk.uses.any():
        raise Unsupported("no variable")
    return _GROUPS[walk.uses]


def _variable_order(walk: Walk, is_integer: Mask, is_binary: Mask) -> Indices:
    """By group; then the continuous ones first; then by component, as they were met; then by index."""
    components = {id(component): component for component in (each.parent_component() for each in walk.variables)}
    if id(None) in components:
        raise Unsupported("a variable without a component")
    members = [id(member) for component in components.values() for member in component.values(ORDER)]
    rank = dict(zip(members, range(len(members))))
    ranks = np.array([rank.get(id(each), -1) for each in walk.variables])
    if (ranks < 0).any():
        raise Unsupported("a variable that its component has lost")
    groups = variable_groups(walk)
    is_general = is_integer & (groups == _LINEAR) & ~is_binary
    order = np.lexsort((ranks, is_general, is_integer, groups))
    return order[groups[order] >= 0]


def _add_suffixes(declarations: Declarations, model: Any, components: tuple[list[Any], ...]) -> None:
    """`components` are the variables, the rows and the objectives. An outer block's entry wins, as in the writer."""
    given: dict[str, dict[int, Any]] = {}
    for suffix in reversed(suffixes_of(model)):
        is_read = suffix.local_name in READ_SUFFIXES or suffix.local_name.startswith(SIPOPT_PREFIXES)
        if is_read and suffix.export_enabled() and len(suffix):
            given.setdefault(suffix.local_name, {}).update((id(key), entry) for key, entry in suffix.items())
    for name, entries in given.items():
        for kind, group in enumerate(components):
            found = [entries.get(id(each), entries.get(id(each.parent_component()))) for each in group]
            indices = np.flatnonzero([each is not None for each in found])
            values = limit_values([each for each in found if each is not None], np.nan)
            if name == "dual" and kind == 1 and len(indices):
                declarations.start_duals = np.bincount(indices, values, len(group))
            elif len(indices):
                declarations.suffixes.append((name.encode(), kind, indices, values))
