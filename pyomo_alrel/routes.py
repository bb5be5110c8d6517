"""Chooses how a Pyomo model is translated."""

from contextlib import suppress
from typing import Any

from pyomo.core.base.block import BlockData

from alrel._native import Unsupported
from pyomo_alrel.direct import translate_directly
from pyomo_alrel.limits import has_weights, with_users_limits
from pyomo_alrel.translation import PYOMO_LOCK, Translation, write_and_read

# Components that cannot change what is solved, other than through the constraints and the objective.
PLAIN_KINDS = {"Block", "Constraint", "Objective", "Var", "Param", "Expression", "Set", "RangeSet", "SetOf", "Suffix",
               "ExternalFunction", "Port", "BuildAction", "BuildCheck", "ContinuousSet"}  # fmt: skip


def translate(model: Any, config: Any, needs_files: bool = False) -> Translation:
    """`config` is the .nl writer's."""
    with PYOMO_LOCK:
        kinds = component_kinds(model)
        is_weighted = "Suffix" in kinds and has_weights(model)
        return with_users_limits(model, _translate(model, config, kinds, needs_files), is_weighted)


def _translate(model: Any, config: Any, kinds: set[str], needs_files: bool) -> Translation:
    if "ExternalGreyBoxBlock" in kinds:
        from pyomo_alrel.grey_box import translate_with_grey_boxes  # start-up time

        return translate_with_grey_boxes(model, config)
    if kinds <= PLAIN_KINDS and isinstance(model, BlockData) and not needs_files:
        with suppress(Unsupported):
            return translate_directly(model, config)
    return write_and_read(model, config, "Complementarity" in kinds)


def component_kinds(model: Any) -> set[str]:
    """Those of the active components. If all kinds are plain, the others are not sorted out, which takes long."""
    kinds = {ctype.__name__ for ctype in model.collect_ctypes()}
    return kinds if kinds <= PLAIN_KINDS else {ctype.__name__ for ctype in model.collect_ctypes(active=True)}
