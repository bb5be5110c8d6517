"""The definition of each native kernel, in NumPy and with dense matrices."""

from types import SimpleNamespace

import numpy as np

from alrel.problem import row_sizes as sizes
from alrel.problem.scaled import ROUNDING, SMALL_VARIABLE


def largest(values):
    return abs(values).max(initial=0.0)


# Vectors
def shifts(values, lower, upper):
    return np.clip(values, lower, upper) - values


def gaps(forces, values, lower, upper, noise):
    return np.where(lower == upper, 0.0, np.maximum(np.where(forces > 0, values - lower, upper - values) - noise, 0.0))


def moved(values, moves, lower, upper):
    return np.clip(np.where(shifts(values + moves, lower, upper) == 0, values + moves, values - moves), lower, upper)


@np.errstate(invalid="ignore")
def push_inside(values, lower, upper, push):
    below, above = (np.minimum(push * np.maximum(1, abs(b)), min(push, 0.5) * (upper - lower)) for b in (lower, upper))
    return np.fmin(np.fmax(values, lower + below), upper - above)


def spread(*three):
    return np.ptp(three, axis=0)


def largest_excess(values, noise, scales):
    return largest(np.maximum(abs(values) - noise, 0.0) / scales)


def unsupported(forces, noise, room, units):
    errors = np.maximum(abs(forces) - noise, 0.0) * np.minimum(room, units)
    return largest(errors[room >= units]), largest(errors[room < units])


def strengths(matrix, first, second, scales):
    terms = abs(np.vstack((matrix, first, second))) * scales
    terms = terms[np.count_nonzero(terms, axis=1) > 1]
    return (terms / terms.max(axis=1, keepdims=True)).max(axis=0, initial=0.0)


def votes(is_entry, logs, weights, scales, outlier):
    terms = logs + scales
    misfits = terms - ((weights * terms).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
    weights = is_entry * outlier / np.maximum(abs(misfits), outlier)
    return weights, (weights * (scales - misfits)).sum(axis=0), weights.sum(axis=0)


# The scaled model
def dense(pattern, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, pattern, entries)
    return matrix


def evaluate(problem, x):
    """And differentiate."""
    original, kept, rows = problem.original, problem.layout.variables, problem.layout.rows
    whole = problem.original_x(x)
    (objective, values), (gradient, entries) = original.values(whole), original.derivatives(whole)
    jacobian = dense(original.jacobian_pattern, entries, (len(values), len(whole)))[np.ix_(rows, kept)]
    return SimpleNamespace(
        x=x,
        objective=problem.objective_weight * objective,
        rows=problem.scales.rows * values[rows],
        gradient=problem.objective_weight * gradient[kept] / problem.columns,
        jacobian=problem.scales.rows[:, None] * jacobian / problem.columns,
    )


def hessian(problem, x, multipliers):
    original, kept, whole = problem.original, problem.layout.variables, problem.original_x(x)
    weights = problem.original_rows(problem.scales.rows * multipliers)
    entries = original.hessian(whole, problem.objective_weight, weights)
    lower = dense(original.hessian_pattern(), entries, (len(whole),) * 2)[np.ix_(kept, kept)]
    return lower / np.outer(problem.columns, problem.columns)


def assess(problem, point):
    slopes, x, units, row_units = abs(point.jacobian), abs(point.x), problem.units, problem.row_units
    steepest = np.vstack((slopes / row_units[:, None], abs(point.gradient) / problem.objective_unit)).max(axis=0)
    # A variable that vanishes keeps a least length, unless its slopes show that less still matters.
    lengths = np.minimum(x, units) + 1 / (steepest + 1 / (sizes.LEAST_LENGTH * units))
    terms, limits = slopes @ lengths, problem.nearest_bounds(point.rows)
    # What rounding would cause, to first order. It must not hide a row's constant.
    predicted = ROUNDING * (slopes @ x + abs(point.rows))
    cap = np.where(limits, sizes.MOST_NOISE * np.minimum(terms, row_units) + sizes.CONSTANT_SHARE * abs(limits), np.inf)
    noise, violations = np.minimum(predicted, cap), abs(shifts(point.rows, problem.row_lower, problem.row_upper))
    rough = slopes @ (np.minimum(x, 1) + SMALL_VARIABLE) + sizes.NEARLY_MET
    # A constant is a size of the row's own, however small.
    floors = SMALL_VARIABLE * slopes @ np.minimum(units, 1) + sizes.NEARLY_MET * np.minimum(row_units, 1)
    fine = np.minimum(terms + floors * (limits == 0), sizes.LARGEST_SIZE * row_units)
    rough_violation = largest_excess(violations, noise, rough + violations)
    return SimpleNamespace(
        lengths=lengths,
        terms=terms,
        noise=noise,
        shift=largest(violations),
        shift_norm=np.linalg.norm(violations),
        original_shift=largest(violations / problem.scales.rows),
        rough_violation=rough_violation,
        fine_violation=largest_excess(violations, noise, fine + violations) * (rough_violation < sizes.NEARLY_MET),
        is_swamped=((predicted > sizes.SWAMPING * cap) & (abs(point.rows - limits) <= predicted)).any(),
        largest_x=largest(x),
        largest_slope=largest(point.gradient),
        steepest=largest(point.gradient * units),
        gain=abs(point.gradient) @ lengths,
    )


class Workspace:
    """`signs` has a row for each finite bound, so that the distances are signs @ primal - limits."""

    def __init__(self, problem, subproblem, mu, reach):
        self.problem, self.subproblem, self.mu, self.reach, self.n = problem, subproblem, mu, reach, problem.n
        self.slacks = np.eye(problem.m)[:, problem.is_inequality]
        lower = np.r_[problem.lower, problem.row_lower[problem.is_inequality]]
        upper = np.r_[problem.upper, problem.row_upper[problem.is_inequality]]
        places, sides = np.isfinite([lower, upper]).T.nonzero()
        self.signs = np.eye(len(lower))[places] * (1 - 2 * sides)[:, None]
        self.limits = np.where(sides, -upper[places], lower[places])

    def place(self, primal, multipliers):
        """`rate` and `trial` give the same, of other multipliers and of a point along a direction."""
        problem, sub, point = self.problem, self.subproblem, evaluate(self.problem, primal[: self.n])
        r = point.rows - self.slacks @ primal[self.n :] - np.where(problem.is_inequality, 0.0, problem.row_lower)
        t, distances = (multipliers - sub.multipliers) / sub.penalty, self.signs @ primal - self.limits
        value = point.objective + sub.multipliers @ t + sub.penalty * t @ t / 2 + sub.proximal_term(point.x)
        barrier = np.log1p(self.reach / distances).sum()
        return SimpleNamespace(
            primal=primal,
            distances=distances,
            multipliers=multipliers,
            r=r,
            t=t,
            e=r - t,
            barrier=barrier,
            value=value,
            phi=value + self.mu * barrier,
            theta=abs(r - t).sum(),
            violation=abs(r).sum(),
            largest_r=largest(r),
            row_error=largest((r - t) / np.maximum(1, abs(point.rows) * problem.is_inequality)),
            pending_gain=largest(multipliers * r),
            multiplier_sum=abs(multipliers).sum(),
        )

    def measure(self, state, z):
        point, products = evaluate(self.problem, state.primal[: self.n]), z * state.distances
        reduced = point.gradient + state.multipliers @ point.jacobian
        gradient = np.r_[self.subproblem.add_proximal_gradient(reduced, point.x), -state.multipliers @ self.slacks]
        y = gradient + (self.mu / (state.distances + self.reach) - z) @ self.signs
        return SimpleNamespace(
            reduced=reduced,
            gradient=gradient,
            y=y,
            largest_y=largest(y),
            z_sum=z.sum(),
            least_product=products.min(),
            largest_product=products.max(),
        )

    def pull(self, state):
        """The barrier's gradient."""
        return (1 / (state.distances + self.reach) - 1 / state.distances) @ self.signs

    def newton_step(self, state, z, delta, damping, corrections):
        """What `diagonals`, `right_side` and `direction` give between them, here with the slacks not eliminated."""
        n, x, sub = self.n, state.primal[: self.n], self.subproblem
        lower = hessian(self.problem, x, state.multipliers)
        curvature = self.signs.T * (z / state.distances) @ self.signs + delta * np.eye(len(state.primal))
        curvature[:n, :n] += lower + np.tril(lower, -1).T + np.diag(sub.proximal_weight + damping / np.maximum(1, x**2))
        rows = np.c_[evaluate(self.problem, x).jacobian, -self.slacks]
        forces = (
            self.measure(state, z).gradient + self.mu * self.pull(state) - corrections / state.distances @ self.signs
        )
        matrix = np.block([[curvature, rows.T], [rows, -np.eye(len(rows)) / sub.penalty]])
        return np.split(np.linalg.solve(matrix, -np.r_[forces, state.e]), [len(state.primal)])

    def along(self, state, primal, multipliers, fraction):
        changes, point = self.signs @ primal / state.distances, evaluate(self.problem, state.primal[: self.n])
        return SimpleNamespace(
            primal=primal,
            multipliers=multipliers,
            longest=longest_step(changes, fraction),
            distance_change=largest(changes),
            size=largest(primal),
            relative_size=largest(primal / (1 + abs(state.primal))),
            objective_slope=self.subproblem.add_proximal_gradient(point.gradient, point.x) @ primal[: self.n],
            barrier_slope=self.pull(state) @ primal,
            row_slope=state.multipliers @ multipliers / self.subproblem.penalty,
        )

    def predict(self, state, z, primal):
        d, dd = state.distances, self.signs @ primal
        dz = -z - z * dd / d
        a, b = longest_step(dd / d, 1), longest_step(dz / z, 1)
        return a, b, (z * d).mean(), ((z + b * dz) * (d + a * dd)).mean()

    def corrections(self, state, z, primal, share):
        dd = self.signs @ primal
        return -share * dd * (-z - z * dd / state.distances)

    def move(self, state, z, new, primal, corrections, fraction, spread):
        dz = (self.mu + corrections - z * (self.signs @ primal)) / state.distances - z
        central = self.mu / new.distances
        return np.clip(z + longest_step(dz / z, fraction) * dz, central / spread, central * spread)


def longest_step(relative_changes, fraction):
    return fraction / max(fraction, -relative_changes.min())
