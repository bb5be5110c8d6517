"""A limited-memory BFGS matrix, made anew from steps s and the gradient's changes y. The last pair is the newest.

Procedure numbers are those of Nocedal and Wright (2006).
"""

import numpy as np

from alrel.options import Settings
from alrel.runtime.arrays import TINY, Mask, Vector


class BfgsSettings(Settings):
    damping: float = 0.2  # Powell's: the least share of its old curvature that an update leaves along the step
    asymmetry: float = 0.5  # between a pair and the newest, beyond which the Hessian has changed since
    least_cosine: float = 1e-8  # between s and y, for a pair that shows positive curvature
    memories: tuple[float, ...] = (0.7, 0.3)  # for each diagonal that is tried, a pair's weight against the next one's
    prior: float = 1e-4  # the weight of the last candidate in each, for a variable that has hardly moved
    trials: int = 3  # the newest pairs, which the candidates must predict from those before
    preference: float = 0.7  # the share of its error that counts against a multiple of the identity


SETTINGS = BfgsSettings.default


def bfgs_matrix(steps: Vector, changes: Vector, shift: Vector, is_curved: Mask) -> tuple[Vector, Vector, Vector]:
    """Returns a diagonal, and the vectors and signs of terms of rank one. Only the curved variables have entries.

    BFGS is positive definite. So it is fitted to the Hessian plus a diagonal shift, which is then taken off again.
    """
    s, y = steps[-1], changes[-1]
    curvature = s.dot(y + shift * s) / (s.dot(s) + TINY)
    if curvature < 0:
        shift = shift - curvature + np.sqrt(y.dot(y) / s.dot(s)) / 2
    changes = changes + shift * steps
    diagonal = _first_matrix(steps, changes) * is_curved
    # For a quadratic, s_i.y_k = s_k.y_i.
    curvatures = abs((steps * changes).sum(axis=1))
    asymmetries = abs(steps @ changes[-1] - changes @ s)
    is_stale = asymmetries[:-1] > SETTINGS.asymmetry * np.sqrt(curvatures[:-1] * curvatures[-1])
    first = 1 + max(is_stale.nonzero()[0], default=-1)
    vectors, signs = _updates(diagonal, steps[first:], changes[first:])
    return diagonal - shift * is_curved, vectors, signs


def _first_matrix(steps: Vector, changes: Vector) -> Vector:
    """Returns the diagonal that has predicted the newest pairs best.

    For a separable function, it is nearly the Hessian.
    """
    sy = np.einsum("ij,ij->i", steps, changes)
    ss = np.einsum("ij,ij->i", steps, steps)
    yy = np.einsum("ij,ij->i", changes, changes)
    sizes = np.sqrt(ss * yy)
    is_positive = sy > SETTINGS.least_cosine * sizes
    if not is_positive.any():
        return np.full(steps.shape[1], np.sqrt(yy[-1] / (ss[-1] + TINY)) / 10 + SETTINGS.least_cosine)

    s_squares = steps[is_positive] ** 2 / sizes[is_positive, None]
    y_squares = changes[is_positive] ** 2 / sizes[is_positive, None]
    cosines = (sy / sizes)[is_positive]
    count = len(s_squares)
    errors = np.zeros(1 + len(SETTINGS.memories))
    for k in range(max(1, count - SETTINGS.trials), count):
        shapes = _shapes(s_squares[:k], y_squares[:k])
        # An error is -log(cos^2) of the angle between s and y, in the metric of that shape.
        errors += [np.log(s_squares[k].dot(d) * y_squares[k].dot(1 / d) / cosines[k] ** 2) for d in shapes]
    errors[0] *= SETTINGS.preference
    shape = _shapes(s_squares, y_squares)[int(np.argmin(errors))]
    scale = np.sqrt(y_squares[-1].dot(1 / shape) / s_squares[-1].dot(shape))  # between Barzilai and Borwein's two
    return shape * scale


def _shapes(s_squares: Vector, y_squares: Vector) -> list[Vector]:
    """Returns the candidates for the diagonal: the identity, and ratios of the root mean squares of y and s."""
    shapes = [np.ones(s_squares.shape[1])]
    squared_ratio = None
    for memory in SETTINGS.memories:
        weights = memory ** np.arange(len(s_squares))[::-1]
        ss = weights @ s_squares
        yy = weights @ y_squares
        prior = SETTINGS.prior * ss.mean()
        if squared_ratio is None:
            squared_ratio = yy.sum() / ss.sum()
        squared_ratio = (yy + prior * squared_ratio) / (ss + prior)
        shapes.append(np.sqrt(squared_ratio) + TINY)
    return shapes


def _updates(diagonal: Vector, steps: Vector, changes: Vector) -> tuple[Vector, Vector]:
    """Returns the vectors and the signs of the updates, unrolled as in 7.6 and damped as in 18.2."""
    vectors = np.zeros((2 * len(steps), len(diagonal)))
    signs = np.tile([1.0, -1.0], len(steps))
    count = 0
    for s, y in zip(steps, changes):
        predicted = diagonal * s + (signs[:count] * (vectors[:count] @ s)) @ vectors[:count]
        expected = s.dot(predicted)
        found = s.dot(y)
        if not expected > 1e-12 * s.dot(diagonal * s):  # it is lost in cancellation
            continue
        if found < SETTINGS.damping * expected:
            share = (1 - SETTINGS.damping) * expected / (expected - found)
            y = share * y + (1 - share) * predicted
            found = SETTINGS.damping * expected
        vectors[count] = y / np.sqrt(found)
        vectors[count + 1] = predicted / np.sqrt(expected)
        count += 2
    return vectors[:count], signs[:count]
