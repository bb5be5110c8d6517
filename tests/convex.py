"""Seeded random convex problems, built around a solution that is known."""

from types import SimpleNamespace

import numpy as np

import alrel


def quadratic_program(hessian, cost, matrix, constraint_lower, constraint_upper, **more):
    hessian, cost, matrix = (np.array(each, float) for each in (hessian, cost, matrix))
    return alrel.Functions(
        lambda x: x @ hessian @ x / 2 + cost @ x,
        more.pop("x0", np.zeros(len(cost))),
        gradient=lambda x: hessian @ x + cost,
        constraints=lambda x: matrix @ x,
        jacobian=lambda x: matrix,
        hessian=lambda x, weight, _: weight * hessian,
        constraint_lower=constraint_lower,
        constraint_upper=constraint_upper,
        **more,
    )


def random_convex(seed, curvature=1.0, has_bounds=True):
    """Six variables. Of the rows: an equality, active and slack inequalities, and active and slack ranges.

    With no curvature it is a linear program, whose solution is a vertex. The multipliers have the papers' sign.
    """
    random = np.random.default_rng(seed)
    x, matrix = random.normal(size=6), random.normal(size=(7, 6))
    factor = random.normal(size=(6, 6))
    hessian, rows = curvature * (factor @ factor.T / 6 + np.eye(6)), matrix @ x
    constraint_lower = rows - [0, np.inf, 0, 0, 2, np.inf, 1]
    constraint_upper = rows + [0, 0, np.inf, 1, 0, 1, 1]
    multipliers = random.uniform(0.5, 2, 7) * [1, 1, -1, -1, 1, 0, 0]
    bounds = (
        {"lower": x - [0, 3, 3, np.inf, np.inf, 4], "upper": x + [2, 3, np.inf, 3, np.inf, 4]} if has_bounds else {}
    )
    cost = -hessian @ x - multipliers @ matrix + has_bounds * np.eye(6)[0]
    problem = quadratic_program(hessian, cost, matrix, constraint_lower, constraint_upper, **bounds)
    return SimpleNamespace(problem=problem, x=x, multipliers=multipliers, hessian=hessian, cost=cost, matrix=matrix)
