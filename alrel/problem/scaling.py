"""Chooses the scales of an attempt."""

import numpy as np

from alrel._native import largest
from alrel.options.declared import Options
from alrel.problem.base import Scales
from alrel.problem.scaled import Point, ScaledProblem

LARGE_VARIABLE = 100.0


def scaled_at(unscaled: ScaledProblem, start: Point, options: Options, scales_variables: bool = False) -> ScaledProblem:
    """`start` belongs to the unscaled problem."""
    method = options.nlp_scaling_method
    if method == "user-scaling":
        objective, rows, variables = unscaled.original.user_scales()
        layout = unscaled.layout
        scales = Scales(
            objective, abs(rows[layout.rows]), None if variables is None else abs(variables[layout.variables])
        )
    elif method == "none":
        scales = unscaled.scales
    elif scales_variables and largest(start.x) > LARGE_VARIABLE:
        sizes = 2.0 ** -np.floor(np.log2(np.maximum(1.0, abs(start.x) / LARGE_VARIABLE)))
        resized = unscaled.with_scales(unscaled.scales._replace(variables=sizes))
        scales = resized.gradient_scales(resized.convert(start, unscaled))._replace(variables=sizes)
    else:
        scales = unscaled.gradient_scales(start)
    return unscaled.with_scales(scales._replace(objective=abs(scales.objective) * options.obj_scaling_factor))
