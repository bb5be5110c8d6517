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
    """A diagonal, and the vectors and signs of terms of rank one. Only the curved variables have entries.

    BFGS is positive definite. So it is fitted to the Hessian plus a diagonal shift, which is then taken off again.
    """
    s, y = steps[-1], changes[-1]
    if (curvature := s.dot(y + shift * s) / (s.dot(s) + TINY)) < 0:
        shift = shift - curvature + np.sqrt(y.dot(y) / s.dot(s)) / 2
    changes = changes + shift * steps
    diagonal = _first_matrix(steps, changes) * is_curved
    # For a quadratic, s_i.y_k = s_k.y_i.
    curvatures = abs((steps * changes).sum(axis=1))
    asymmetries = abs(steps @ changes[-1] - changes @ s)
    first = 1 + max(
        (asymmetries[:-1] > SETTINGS.asymmetry * np.sqrt(curvatures[:-1] * curvatures[-1])).nonzero()[0], default=-1
    )
    return diagonal - shift * is_curved, *_updates(diagonal, steps[first:], changes[first:])


def _first_matrix(steps: Vector, changes: Vector) -> Vector:
    """The diagonal that has predicted the newest pairs best. For a separable function, it is nearly the Hessian."""
    curvatures, ss, yy = (
        np.einsum("ij,ij->i", *both) for both in ((steps, changes), (steps, steps), (changes, changes))
    )
    sizes = np.sqrt(ss * yy)
    if not (is_positive := curvatures > SETTINGS.least_cosine * sizes).any():
        return np.full(steps.shape[1], np.sqrt(yy[-1] / (ss[-1] + TINY)) / 10 + SETTINGS.least_cosine)
    moves, slopes = (each[is_positive] ** 2 / sizes[is_positive, None] for each in (steps, changes))
    cosines, count = (curvatures / sizes)[is_positive], len(moves)
    errors = np.zeros(1 + len(SETTINGS.memories))
    for k in range(max(1, count - SETTINGS.trials), count):  # each is the logarithm of a squared secant, in that metric
        errors += [
            np.log(moves[k].dot(d) * slopes[k].dot(1 / d) / cosines[k] ** 2) for d in _shapes(moves[:k], slopes[:k])
        ]
    errors[0] *= SETTINGS.preference
    shape = _shapes(moves, slopes)[int(np.argmin(errors))]
    return shape * np.sqrt(slopes[-1].dot(1 / shape) / moves[-1].dot(shape))  # between Barzilai and Borwein's two


def _shapes(moves: Vector, slopes: Vector) -> list[Vector]:
    """The identity, and ratios of the root mean squares of y and s. `moves` and `slopes` have those squares."""
    shapes, known = [np.ones(moves.shape[1])], None
    for memory in SETTINGS.memories:
        weights = memory ** np.arange(len(moves))[::-1]
        ss, yy = weights @ moves, weights @ slopes
        prior, known = SETTINGS.prior * ss.mean(), yy.sum() / ss.sum() if known is None else known
        known = (yy + prior * known) / (ss + prior)
        shapes.append(np.sqrt(known) + TINY)
    return shapes


def _updates(diagonal: Vector, steps: Vector, changes: Vector) -> tuple[Vector, Vector]:
    """Unrolled as in 7.6, and damped as in 18.2."""
    vectors, signs, count = np.zeros((2 * len(steps), len(diagonal))), np.tile([1.0, -1.0], len(steps)), 0
    for s, y in zip(steps, changes):
        predicted = diagonal * s + (signs[:count] * (vectors[:count] @ s)) @ vectors[:count]
        expected, found = s.dot(predicted), s.dot(y)
        if not expected > 1e-12 * s.dot(diagonal * s):  # it is lost in cancellation
            continue
        if found < SETTINGS.damping * expected:
            share = (1 - SETTINGS.damping) * expected / (expected - found)
            y, found = share * y + (1 - share) * predicted, SETTINGS.damping * expected
        vectors[count], vectors[count + 1] = y / np.sqrt(found), predicted / np.sqrt(expected)
        count += 2
    return vectors[:count], signs[:count]
