"""The test of docs/statuses.md in dense NumPy. It shares no code with the engine, and conftest.py applies it."""

import numpy as np

ROUNDING = 16 * 2.0**-52


def gap(force, value, lower, upper, rounding=0.0):
    """From the value to the limit that a force pushes it against."""
    return np.where(lower == upper, 0.0, np.maximum(np.where(force > 0, value - lower, upper - value) - rounding, 0.0))


def most(values, axis=None):
    return np.max(abs(values), axis=axis, initial=0.0)


@np.errstate(all="ignore")
def failures(x, y, f, g, c, J, H, bounds, row_bounds, tol):
    """The parts that fail, for a minimized objective f with the gradient g, the rows c, and their duals y."""
    r, terms = g - J.T @ y, abs(g) + abs(J.T) @ abs(y)
    u = np.minimum(abs(x), 1) + 1 / (1e8 + np.maximum(most(J, 0), abs(g)))
    constraint_noise, noise = ROUNDING * (abs(J) @ abs(x) + abs(c)), ROUNDING * (terms + abs(H) @ abs(x))
    limits = np.where(abs(c - row_bounds[0]) < abs(c - row_bounds[1]), *row_bounds)
    cap = np.where(limits != 0, 1e-4 * np.minimum(abs(J) @ u, 1) + 1e-12 * abs(limits), np.inf)
    is_lost_in_rounding, constraint_noise = (
        (constraint_noise > 100 * cap) & (abs(c - limits) <= constraint_noise),
        np.minimum(constraint_noise, cap),
    )
    gaps, slacks = gap(r, x, *bounds, ROUNDING * abs(x)), gap(y, c, *row_bounds, constraint_noise)
    violations = np.maximum(abs(c - np.clip(c, *row_bounds)) - constraint_noise, 0)
    unsupported = np.r_[np.maximum(abs(r) - noise, 0) * np.minimum(gaps, 1), abs(y) * np.minimum(slacks, 1)]
    passes = {
        "bounds": ((bounds[0] <= x) & (x <= bounds[1])).all(),
        "rounding": not is_lost_in_rounding.any(),
        "rows": (violations <= tol * np.minimum(abs(J) @ u, np.maximum(1, most(J, 1) / 100))).all(),
        "forces": most(unsupported) <= tol * max(1, most(g) / 100),
    }

    def step_passes(softness):
        far, is_range = np.maximum(abs(x), 1), row_bounds[0] < row_bounds[1]
        springs = np.where(gaps > 0, abs(r) / gaps, np.inf)
        yields = np.where(is_range, np.where(y != 0, slacks / abs(y), np.inf), 0.0)
        least = np.diag(ROUNDING * (abs(H.diagonal()) + terms / far))
        d, after = newton_step(r, y, J, H + least, springs, yields, softness)
        forces = g + H @ d - J.T @ after
        gain = abs(np.where(np.isfinite(yields), yields * y, 0.0) @ after - r @ d)
        pulls = np.maximum(abs(forces) - abs(r) - ROUNDING * terms, 0) * (forces * r <= 0) * (springs > 0)
        row_pulls = np.maximum(abs(after) - abs(y), 0) * (after * y <= 0) * is_range
        released = pulls @ np.minimum(gap(forces, x, *bounds), far)
        released += row_pulls @ np.minimum(gap(after, c, *row_bounds, constraint_noise), abs(J) @ far)
        size = np.minimum(abs(g), abs(g + H @ d)) @ u + tol * min(abs(f), u @ abs(H) @ u)
        total = abs(y) @ violations + released + gain * (abs(d) > 10 * tol * u).any()
        return total <= 10 * tol * size + ROUNDING * (terms + noise) @ abs(x)

    passes["step"] = not g.any() or any(map(step_passes, (0, 1e-12, 1e-8)))
    return [part for part, holds in passes.items() if not holds]


def newton_step(r, y, J, H, springs, yields, softness):
    """The move and the duals after it. An infinite spring holds its variable, and an infinite yield drops its row."""
    moves, acts = np.isfinite(springs), np.isfinite(yields)
    block, soft = J[acts][:, moves], (yields + softness * most(J, 1) ** 2)[acts]
    matrix = np.block([[H[moves][:, moves] + np.diag(springs[moves]), block.T], [block, -np.diag(soft)]])
    right_side, scales = np.r_[-r[moves], -yields[acts] * y[acts]], np.ones(len(matrix))
    for _ in range(20):
        sizes = most(matrix * scales, 1) * scales
        scales /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    matrix, solution = matrix * scales * scales[:, None], np.zeros(len(matrix))
    for _ in range(3 if len(matrix) else 0):
        solution += np.linalg.lstsq(matrix, scales * right_side - matrix @ solution, rcond=1e-15)[0]
    d, change = np.zeros(len(r)), -y.copy()
    d[moves], change[acts] = (scales * solution)[: moves.sum()], -(scales * solution)[moves.sum() :]
    return d, y + change


def failures_of(problem, x, duals, tol, sense):
    """For a model with first and second derivatives. Fixed variables and rows without limits take no part."""
    n, m = len(x), len(duals)
    (f, c), (g, slopes), J, H = problem.values(x), problem.derivatives(x), np.zeros((m, n)), np.zeros((n, n))
    np.add.at(J, tuple(problem.jacobian_pattern), slopes)
    np.add.at(H, tuple(problem.hessian_pattern()), problem.hessian(x, sense, -sense * duals))
    H = np.nan_to_num(H + H.T - np.diag(H.diagonal()), posinf=0, neginf=0)
    free = problem.lower < problem.upper
    rows = np.isfinite([problem.constraint_lower, problem.constraint_upper]).any(axis=0) & (J[:, free] != 0).any(axis=1)
    bounds, row_bounds = (
        (problem.lower[free], problem.upper[free]),
        (problem.constraint_lower[rows], problem.constraint_upper[rows]),
    )
    J, H = J[rows][:, free], H[free][:, free]
    return failures(x[free], sense * duals[rows], sense * f, sense * g[free], c[rows], J, H, bounds, row_bounds, tol)
