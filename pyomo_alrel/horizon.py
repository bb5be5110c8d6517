"""Moves a rolling horizon's solution back in time, so that it is a good start for the next solve."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from pyomo.core import Suffix, Var

from alrel.errors import ModelError
from pyomo_alrel.translation.times import Horizon, later_counterparts

DUALS = ("dual", "ipopt_zL_in", "ipopt_zU_in", "ipopt_zL_out", "ipopt_zU_out")


def shift(model: Any, *times: Iterable[Any], steps: int = 1) -> None:
    """Moves a horizon on: each free Var takes the value that it has some steps later. The last ones keep theirs.

    The duals in the suffixes `dual` and `ipopt_z*` move likewise.

    Args:
        model: The Pyomo model.
        *times: The ordered Sets that index time. A range or a list stands for every index that has just those
            elements.
        steps: How far to move. On a ContinuousSet, a step is a finite element.

    Raises:
        ModelError: `steps` is not positive, a Set has no order or indexes nothing, or a component has two time
            indices.
    """
    if not isinstance(steps, Integral) or steps < 1:
        raise ModelError(f"steps must be a positive integer, not {steps!r}")
    horizons = [Horizon(each, int(steps)) for each in times]
    # References repeat them.
    pairs = list({id(now): (now, later) for now, later in later_counterparts(model, horizons)}.values())
    if not horizons or not all(each.is_used for each in horizons):
        unused = next(
            (f"the time set {each.label}" for each in horizons if not each.is_used), "a time set, as none is given"
        )
        raise ModelError(f"no Var, Constraint or Block of the model is indexed by {unused}")
    for variable, value in [(now, later.value) for now, later in pairs if now.ctype is Var and not now.fixed]:
        if value is not None:
            variable.set_value(value, skip_validation=True)
    for suffix in model.component_objects(Suffix):
        if suffix.local_name in DUALS:
            suffix.update([(now, suffix.get(later, 0.0)) for now, later in pairs if now in suffix or later in suffix])
