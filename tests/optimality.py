"""The test of docs/algorithm.md in dense NumPy. It shares no code with the engine, and conftest.py applies it."""

import numpy as np

ROUNDING = 16 * 2.0**-52


def slack(multiplier, value, lower, upper, rounding=0.0):
    """From the value to the bound that the multiplier's sign points to."""
    distance = np.where(multiplier > 0, value - lower, upper - value)
    return np.where(lower == upper, 0.0, np.maximum(distance - rounding, 0.0))


def most(values, axis=None):
    return np.max(abs(values), axis=axis, initial=0.0)


@np.errstate(all="ignore")
def failures(x, y, f, g, c, J, H, bounds, constraint_bounds, tol, at=None, objective_curvature=None):
    """The parts that fail, for a minimized objective f with the gradient g, the constraints c, and their duals y.

    A degenerate solution needs the last two: f and c at another point, and the diagonal of the objective's Hessian.
    """
    z, terms = g - J.T @ y, abs(g) + abs(J.T) @ abs(y)
    u = np.minimum(abs(x), 1) + 1 / (1e8 + np.maximum(most(J, 0), abs(g)))
    c_noise, z_noise = ROUNDING * (abs(J) @ abs(x) + abs(c)), ROUNDING * (terms + abs(H) @ abs(x))
    nearest = np.where(abs(c - constraint_bounds[0]) < abs(c - constraint_bounds[1]), *constraint_bounds)
    cap = np.where(nearest != 0, 1e-4 * np.minimum(abs(J) @ u, 1) + 1e-12 * abs(nearest), np.inf)
    is_lost_in_rounding, c_noise = (c_noise > 100 * cap) & (abs(c - nearest) <= c_noise), np.minimum(c_noise, cap)
    distances, slacks = slack(z, x, *bounds, ROUNDING * abs(x)), slack(y, c, *constraint_bounds, c_noise)

    def violations_of(values):
        return np.maximum(abs(values - np.clip(values, *constraint_bounds)) - c_noise, 0)

    def is_stationary(noise):
        errors = np.r_[np.maximum(abs(z) - noise, 0) * np.minimum(distances, 1), abs(y) * np.minimum(slacks, 1)]
        return most(errors) <= tol * max(1, most(g) / 100)

    violations, ranges = violations_of(c), u
    is_met, gap = violations <= tol * np.minimum(abs(J) @ u, np.maximum(1, most(J, 1) / 100)), abs(y) @ violations
    if at:  # under large multipliers, variables that vanish are judged at zero, and by how far the objective wants them
        is_held = abs(H).sum(axis=1) > 100 * np.maximum(abs(objective_curvature), most(g))
        ranges = np.maximum(u, is_held * np.fmin(abs(g / objective_curvature), 1))
        if not is_met.all() and is_held.any():
            other_f, other_c = at(np.where((abs(x) <= 10 * tol) & (J[~is_met] != 0).any(axis=0), 0.0, x))
            is_met, gap = is_met | (violations_of(other_c) == 0), max(gap, other_f - f - ROUNDING * abs(f))
    passes = {
        "bounds": ((bounds[0] <= x) & (x <= bounds[1])).all(),
        "rounding": not is_lost_in_rounding.any(),
        "feasibility": is_met.all(),
        "stationarity": is_stationary(z_noise),
    }

    def step_passes(softness):
        far, is_range = np.maximum(abs(x), 1), constraint_bounds[0] < constraint_bounds[1]
        primal = np.where(distances > 0, abs(z) / distances, np.inf)
        dual = np.where(is_range, np.where(y != 0, slacks / abs(y), np.inf), 0.0)
        least = ROUNDING * (abs(H.diagonal()) + terms / far)
        d, after = newton_step(z, y, J, H + np.diag(least), primal, dual, softness)
        z_after = g + H @ d - J.T @ after
        decrement = abs(np.where(np.isfinite(dual), dual * y, 0.0) @ after - z @ d)
        reversed_z = np.maximum(abs(z_after) - abs(z) - ROUNDING * terms, 0) * (z_after * z <= 0) * (primal > 0)
        reversed_y = np.maximum(abs(after) - abs(y), 0) * (after * y <= 0) * is_range
        released = reversed_z @ np.minimum(slack(z_after, x, *bounds), far)
        released += reversed_y @ np.minimum(slack(after, c, *constraint_bounds, c_noise), abs(J) @ far)
        scale = np.minimum(abs(g), abs(g + H @ d)) @ ranges + tol * min(abs(f), u @ abs(H) @ u)
        allowed = 10 * tol * scale + ROUNDING * terms @ abs(x)
        flat = least @ d**2  # the part of the decrement that no curvature ends
        if not is_stationary(0.0) and flat > decrement / 2 and flat / min(1, most(d / far)) > allowed:
            return False
        return gap + released + decrement * (abs(d) > 10 * tol * u).any() <= allowed + ROUNDING * z_noise @ abs(x)

    passes["step"] = not g.any() or any(map(step_passes, (0, 1e-12, 1e-8)))
    return [part for part, holds in passes.items() if not holds]


def newton_step(z, y, J, H, primal, dual, softness):
    """The move and the duals after it. An infinite diagonal holds its variable, or drops its constraint."""
    moves, acts = np.isfinite(primal), np.isfinite(dual)
    block, soft = J[acts][:, moves], (dual + softness * most(J, 1) ** 2)[acts]
    matrix = np.block([[H[moves][:, moves] + np.diag(primal[moves]), block.T], [block, -np.diag(soft)]])
    right_side, scales = np.r_[-z[moves], -dual[acts] * y[acts]], np.ones(len(matrix))
    for _ in range(20):
        sizes = most(matrix * scales, 1) * scales
        scales /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    matrix, solution = matrix * scales * scales[:, None], np.zeros(len(matrix))
    for _ in range(3 if len(matrix) else 0):
        solution += np.linalg.lstsq(matrix, scales * right_side - matrix @ solution, rcond=1e-15)[0]
    d, change = np.zeros(len(z)), -y.copy()
    d[moves], change[acts] = (scales * solution)[: moves.sum()], -(scales * solution)[moves.sum() :]
    return d, y + change


def failures_of(problem, x, duals, tol, sense):
    """For a model with first and second derivatives. Fixed variables and constraints without bounds take no part."""
    n, m = len(x), len(duals)
    (f, c), (g, slopes), J = problem.values(x), problem.derivatives(x), np.zeros((m, n))
    np.add.at(J, tuple(problem.jacobian_pattern), slopes)
    free, lower, upper = problem.lower < problem.upper, problem.constraint_lower, problem.constraint_upper
    kept = np.isfinite([lower, upper]).any(axis=0) & (J[:, free] != 0).any(axis=1)

    def hessian(weights):
        H = np.zeros((n, n))
        np.add.at(H, tuple(problem.hessian_pattern()), problem.hessian(x, sense, weights))
        return np.nan_to_num(H + H.T - np.diag(H.diagonal()), posinf=0, neginf=0)[free][:, free]

    def at(values):
        other = x.copy()
        other[free] = values
        objective, constraints = problem.values(other)
        return sense * objective, constraints[kept]

    return failures(
        x[free], sense * duals[kept], sense * f, sense * g[free], c[kept], J[kept][:, free], hessian(-sense * duals),
        (problem.lower[free], problem.upper[free]), (lower[kept], upper[kept]), tol, at, hessian(0 * duals).diagonal(),
    )  # fmt: skip
