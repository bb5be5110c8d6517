"""What Newton's step from a point would still gain. No change of units or of origin alters that.

Each limit is a spring of the stiffness |force| / gap, as in Coleman and Li's affine scaling. So a variable that only a
bound stops gains its force times its gap, and one that only curvature stops gains Newton's decrement. Unlike any
single force, the step also sees a long, narrow valley.

    [ H + diag(|force| / gap)            J'          ] [ dx      ]   [      -force      ]
    [            J              -diag(gap / |lambda|) ] [ dlambda ] = [ sign(lambda) gap ]
"""

from typing import NamedTuple

import numpy as np

from alrel._native import gaps, largest
from alrel._types import EPSILON, Vector
from alrel.linalg.kkt import HELD, newton_solver
from alrel.problem.scaled import ROUNDING
from alrel.verdicts.balance import Balance

# Dependent rows leave the multipliers' step open, and these settle it. Softer rows can only add to the gain.
SOFTNESSES = (1e-14, 1e-8)


class NewtonStep(NamedTuple):
    moves: Vector
    bends: Vector  # what curvature adds to each force
    gain: float
    release: float  # what more is gained where a limit would have to pull, and so does not hold


def newton_step(balance: Balance, softness: float) -> NewtonStep | None:
    """None if the matrix is singular."""
    problem, point, multipliers, n = balance.problem, balance.point, balance.multipliers, balance.problem.n
    curvature, far = balance.curvature, np.maximum(balance.x, problem.units)
    springs = np.fmin(balance.forces / balance.gaps, HELD)
    is_free = problem.is_inequality & (multipliers == 0)
    yields = np.where(is_free, HELD, np.fmin(balance.row_gaps / balance.weights, HELD)) * problem.is_inequality
    right_side = np.concatenate((np.where(springs < HELD, -balance.reduced, 0.0), yields * multipliers))
    solver = newton_solver(problem.layout, curvature.pattern, problem.meter)
    # A direction without curvature gets as much as rounding could hide: in its own terms, or else in the largest.
    for terms in (balance.terms, largest(balance.terms * far) / far):
        least = ROUNDING * (abs(curvature.diagonal) + terms / far)
        diagonal = np.concatenate((springs + np.where(least, least, EPSILON**2), -yields - softness))
        step = solver.solve_aside(np.concatenate((diagonal, curvature.entries, point.jacobian)), right_side)
        if step is not None:
            break
    else:
        return None
    dx, after = step[:n], np.where(is_free, 0.0, multipliers + step[n:])
    bends = curvature.matrix.symmetric_times(curvature.entries, dx)
    gain = abs((yields * multipliers).dot(after) - balance.reduced.dot(dx))
    return NewtonStep(dx, bends, float(gain), _release(balance, after, bends, springs > 0, far))


def _release(balance: Balance, after: Vector, bends: Vector, has_spring: Vector, far: Vector) -> float:
    """What a limit pulls beyond its present push, over a long move away from it. `after` are the new multipliers."""
    problem, point = balance.problem, balance.point
    forces = problem.lagrangian_gradient(point, after) + bends
    pulls = _pulls(forces, balance.reduced, ROUNDING * balance.terms) * has_spring
    row_pulls = _pulls(after, balance.multipliers, 0.0) * problem.is_inequality
    room = np.minimum(gaps(forces, point.x, problem.lower, problem.upper, 0 * far), far)
    row_room = gaps(-after, point.rows, problem.row_lower, problem.row_upper, balance.row_noise)
    return float(pulls.dot(room) + row_pulls.dot(np.minimum(row_room, problem.jacobian.terms(point.jacobian, far))))


def _pulls(after: Vector, before: Vector, noise: Vector | float) -> Vector:
    return np.maximum(abs(after) - abs(before) - noise, 0.0) * (after * before <= 0)
