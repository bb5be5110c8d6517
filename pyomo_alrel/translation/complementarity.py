"""Lets Pyomo's .nl writer see Complementarity components, and leaves the model as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Constraint, ConstraintList, VarList, value
from pyomo.mpec import Complementarity

from alrel.errors import ModelError
from pyomo_alrel.compat.private import complementarity_sides, pair_with


@contextmanager
def complementarity_as_constraints(model: Any) -> Iterator[dict[int, str]]:
    """Yields names for the temporary variables and constraints, by their ids."""
    components = list(model.component_objects(Complementarity, active=True))
    block = Block(concrete=True)
    names: dict[int, str] = {}
    block.variables, block.constraints = VarList(), ConstraintList()
    for condition in (each for component in components for each in component.values() if each.active):
        names |= {id(part): condition.name for part in _add_condition(block, condition)}
    model.add_component(unique_component_name(model, "alrel_complementarity"), block)
    try:
        for component in components:
            component.parent_block().reclassify_component_type(component, Block)
        yield names
    finally:
        for component in components:
            component.parent_block().reclassify_component_type(component, Complementarity)
        model.del_component(block)


def _add_condition(block: Any, condition: Any) -> list[Any]:
    """The writer pairs a constraint with a variable, so each side gets a variable of its own."""
    sides = complementarity_sides(condition)
    for side in sides:
        if len(side) == 2:  # an equation, beside which the other side is free
            return [block.constraints.add(side[1] == side[0])]
    sides.sort(key=lambda side: (side[0] is not None) + (side[2] is not None))
    (low, body, high), (lower, partner_body, upper) = sides
    if sum(bound is not None for bound in (low, high, lower, upper)) != 2:
        raise ModelError(f"the complementarity condition {condition.name} must have exactly two finite bounds")
    if low is not None or high is not None:
        slack = body - low if high is None else high - body
        body = slack if upper is None else -slack

    force, partner = block.variables.add(), block.variables.add()
    partner.bounds = (lower, upper)
    for variable, expression in ((force, body), (partner, partner_body)):
        variable.set_value(_value_or_zero(expression), skip_validation=True)
    paired = Constraint(
        expr=force >= 0
    )  # the writer drops this bound. Only a scalar constraint can take its two marks.
    block.add_component(f"pair{len(block.variables)}", paired)
    pair_with(paired, partner)
    return [
        force,
        partner,
        paired,
        block.constraints.add(force == body),
        block.constraints.add(partner == partner_body),
    ]


def _value_or_zero(expression: Any) -> float:
    try:
        return float(value(expression, exception=False) or 0.0)
    except (ArithmeticError, ValueError, TypeError):
        return 0.0
