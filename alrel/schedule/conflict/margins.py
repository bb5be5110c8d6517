"""An inequality gives way a little further than it must, or the repaired model would have no point strictly inside."""

import numpy as np

from alrel.runtime.arrays import Vector

MARGIN = 1e-3  # of the move
MARGIN_ALONE = 1e-5  # and at most, for a single number, of its new value


def margin_of(moves: Vector, new_values: Vector | float, is_alone: bool) -> Vector:
    margins = MARGIN * moves
    return np.minimum(margins, MARGIN_ALONE * np.maximum(np.abs(new_values), moves / 10)) if is_alone else margins
