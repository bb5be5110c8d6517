"""Chooses how a Pyomo model is translated."""

from typing import Any

from pyomo_alrel.limits import has_weights, with_users_limits
from pyomo_alrel.translation import PYOMO_LOCK, Translation, write_and_read


def translate(model: Any, config: Any) -> Translation:
    """`config` is the .nl writer's."""
    with PYOMO_LOCK:
        kinds = component_kinds(model)
        is_weighted = "Suffix" in kinds and has_weights(model)
        if "ExternalGreyBoxBlock" in kinds:
            from pyomo_alrel.grey_box import translate_with_grey_boxes  # start-up time

            translation = translate_with_grey_boxes(model, config)
        else:
            translation = write_and_read(model, config, "Complementarity" in kinds)
        return with_users_limits(model, translation, is_weighted)


def component_kinds(model: Any) -> set[str]:
    return {ctype.__name__ for ctype in model.collect_ctypes(active=True)}
