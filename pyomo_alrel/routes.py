"""Chooses how a Pyomo model is translated."""

from typing import Any

from pyomo_alrel.translation import PYOMO_LOCK, Translation, write_and_read


def translate(model: Any, config: Any) -> Translation:
    """`config` is the .nl writer's."""
    with PYOMO_LOCK:
        kinds = component_kinds(model)
        if "ExternalGreyBoxBlock" in kinds:
            from pyomo_alrel.grey_box import translate_with_grey_boxes  # start-up time

            return translate_with_grey_boxes(model, config)
        return write_and_read(model, config, "Complementarity" in kinds)


def component_kinds(model: Any) -> set[str]:
    return {ctype.__name__ for ctype in model.collect_ctypes(active=True)}
