"""The definition of each native kernel, in NumPy and with dense matrices."""

from types import SimpleNamespace

import numpy as np

from alrel.runtime.arrays import ROUNDING
from alrel.scaling.feasibility import SETTINGS
from alrel.scaling.scaled import SMALL_VARIABLE


def largest(values):
    return abs(values).max(initial=0.0)


# Vectors
def shifts(values, lower, upper):
    return np.clip(values, lower, upper) - values


def bound_distances(residuals, values, lower, upper, noise):
    return np.where(
        lower == upper, 0.0, np.maximum(np.where(residuals > 0, values - lower, upper - values) - noise, 0.0)
    )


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


def dual_errors(residuals, noise, room, units):
    errors = np.maximum(abs(residuals) - noise, 0.0) * np.minimum(room, units)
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
    original, kept, rows = problem.original, problem.layout.variables, problem.layout.constraints
    whole = problem.original_x(x)
    (objective, values), (gradient, entries) = original.values(whole), original.derivatives(whole)
    jacobian = dense(original.jacobian_pattern, entries, (len(values), len(whole)))[np.ix_(rows, kept)]
    return SimpleNamespace(
        x=x,
        objective=problem.objective_weight * objective,
        constraints=problem.scales.constraints * values[rows],
        gradient=problem.objective_weight * gradient[kept] / problem.variable_scales,
        jacobian=problem.scales.constraints[:, None] * jacobian / problem.variable_scales,
    )


def hessian(problem, x, multipliers):
    original, kept, whole = problem.original, problem.layout.variables, problem.original_x(x)
    weights = problem.original_constraints(problem.scales.constraints * multipliers)
    entries = original.hessian(whole, problem.objective_weight, weights)
    lower = dense(original.hessian_pattern(), entries, (len(whole),) * 2)[np.ix_(kept, kept)]
    return lower / np.outer(problem.variable_scales, problem.variable_scales)


def assess(problem, point):
    slopes, x, units, constraint_units = abs(point.jacobian), abs(point.x), problem.units, problem.constraint_units
    steepest = np.vstack((slopes / constraint_units[:, None], abs(point.gradient) / problem.objective_unit)).max(axis=0)
    # A variable that vanishes keeps a least magnitude, unless its slopes show that less still matters.
    magnitudes = np.minimum(x, units) + 1 / (steepest + 1 / (SETTINGS.least_magnitude * units))
    terms, bounds = slopes @ magnitudes, problem.nearest_bounds(point.constraints)
    # What rounding would cause, to first order. It must not hide a constraint's constant.
    predicted = ROUNDING * (slopes @ x + abs(point.constraints))
    cap = np.where(
        bounds,
        SETTINGS.most_noise * np.minimum(terms, constraint_units) + SETTINGS.constant_share * abs(bounds),
        np.inf,
    )
    noise, violations = (
        np.minimum(predicted, cap),
        abs(shifts(point.constraints, problem.constraint_lower, problem.constraint_upper)),
    )
    rough = slopes @ (np.minimum(x, 1) + SMALL_VARIABLE) + SETTINGS.nearly_met
    # A constant is a scale of the constraint's own, however small.
    floors = SMALL_VARIABLE * slopes @ np.minimum(units, 1) + SETTINGS.nearly_met * np.minimum(constraint_units, 1)
    fine = np.minimum(terms + floors * (bounds == 0), SETTINGS.largest_scale * constraint_units)
    scaled_violation = largest_excess(violations, noise, rough + violations)
    return SimpleNamespace(
        magnitudes=magnitudes,
        terms=terms,
        noise=noise,
        violation=largest(violations),
        violation_norm=np.linalg.norm(violations),
        original_violation=largest(violations / problem.scales.constraints),
        scaled_violation=scaled_violation,
        strict_violation=largest_excess(violations, noise, fine + violations)
        * (scaled_violation < SETTINGS.nearly_met),
        is_lost_in_rounding=(
            (predicted > SETTINGS.lost_in_rounding * cap) & (abs(point.constraints - bounds) <= predicted)
        ).any(),
        largest_x=largest(x),
        largest_slope=largest(point.gradient),
        steepest=largest(point.gradient * units),
        objective_terms=abs(point.gradient) @ magnitudes,
    )


class Workspace:
    """`signs` has a row for each finite bound, so that the distances are signs @ primal - bounds."""

    def __init__(self, problem, subproblem, mu, reach):
        self.problem, self.subproblem, self.mu, self.reach, self.n = problem, subproblem, mu, reach, problem.n
        self.slacks = np.eye(problem.m)[:, problem.is_inequality]
        lower = np.r_[problem.lower, problem.constraint_lower[problem.is_inequality]]
        upper = np.r_[problem.upper, problem.constraint_upper[problem.is_inequality]]
        places, sides = np.isfinite([lower, upper]).T.nonzero()
        self.signs = np.eye(len(lower))[places] * (1 - 2 * sides)[:, None]
        self.bounds = np.where(sides, -upper[places], lower[places])

    def place(self, primal, multipliers):
        """`reassess` and `trial` give the same, of other multipliers and of a point along a direction."""
        problem, sub, point = self.problem, self.subproblem, evaluate(self.problem, primal[: self.n])
        r = (
            point.constraints
            - self.slacks @ primal[self.n :]
            - np.where(problem.is_inequality, 0.0, problem.constraint_lower)
        )
        t, distances = (multipliers - sub.multipliers) / sub.penalty, self.signs @ primal - self.bounds
        value = point.objective + sub.multipliers @ t + sub.penalty * t @ t / 2 + sub.proximal_term(point.x)
        barrier = (np.log1p(self.reach / distances) + np.log1p(distances / self.reach) / 2).sum()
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
            constraint_error=largest((r - t) / np.maximum(1, abs(point.constraints) * problem.is_inequality)),
            violation_cost=largest(multipliers * r),
            multiplier_sum=abs(multipliers).sum(),
        )

    def measure(self, state, z):
        point, products = evaluate(self.problem, state.primal[: self.n]), z * state.distances
        plain = point.gradient + state.multipliers @ point.jacobian
        gradient = np.r_[(plain + self.proximal_gradient(point.x)), -state.multipliers @ self.slacks]
        y = gradient + (1.5 * self.mu / (state.distances + self.reach) - z) @ self.signs
        return SimpleNamespace(
            lagrangian_gradient=plain,
            gradient=gradient,
            y=y,
            largest_y=largest(y),
            z_sum=z.sum(),
            least_product=products.min(),
            largest_product=products.max(),
        )

    def proximal_gradient(self, x):
        return self.subproblem.proximal_weight * (x - self.subproblem.center)

    def barrier_gradient(self, state):
        return (1.5 / (state.distances + self.reach) - 1 / state.distances) @ self.signs

    def newton_step(self, state, z, delta, damping, corrections):
        """What `diagonals`, `right_side` and `direction` give between them, here with the slacks not eliminated."""
        n, x, sub = self.n, state.primal[: self.n], self.subproblem
        lower = hessian(self.problem, x, state.multipliers)
        curvature = self.signs.T * (z / state.distances) @ self.signs
        curvature[:n, :n] += (
            lower + np.tril(lower, -1).T + np.diag(delta + sub.proximal_weight + damping / np.maximum(1, x**2))
        )
        rows = np.c_[evaluate(self.problem, x).jacobian, -self.slacks]
        residuals = (
            self.measure(state, z).gradient
            + self.mu * self.barrier_gradient(state)
            - corrections / state.distances @ self.signs
        )
        matrix = np.block([[curvature, rows.T], [rows, -np.eye(len(rows)) / sub.penalty]])
        return np.split(np.linalg.solve(matrix, -np.r_[residuals, state.e]), [len(state.primal)])

    def along(self, state, primal, multipliers, fraction):
        changes, point = self.signs @ primal / state.distances, evaluate(self.problem, state.primal[: self.n])
        return SimpleNamespace(
            primal=primal,
            multipliers=multipliers,
            max_length=longest_step(changes, fraction),
            distance_change=largest(changes),
            size=largest(primal),
            relative_size=largest(primal / (1 + abs(state.primal))),
            objective_slope=(point.gradient + self.proximal_gradient(point.x)) @ primal[: self.n],
            barrier_slope=self.barrier_gradient(state) @ primal,
            constraint_slope=state.multipliers @ multipliers / self.subproblem.penalty,
        )

    def predict(self, state, z, primal):
        d, dd = state.distances, self.signs @ primal
        dz = -z - z * dd / d
        a, b = longest_step(dd / d, 1), longest_step(dz / z, 1)
        return a, b, (z * d).mean(), ((z + b * dz) * (d + a * dd)).mean()

    def corrections(self, state, z, primal, share):
        dd = self.signs @ primal
        return -share * dd * (-z - z * dd / state.distances)

    def move(self, state, z, new, primal, corrections, fraction, floor, spread):
        dz = (self.mu + corrections - z * (self.signs @ primal)) / state.distances - z
        central = self.mu / new.distances
        if floor:
            stepped = np.maximum(z + dz, np.clip(floor * central, (1 - fraction) * z, z))
        else:
            stepped = z + longest_step(dz / z, fraction) * dz
        return np.clip(stepped, central / spread, central * spread)


def longest_step(relative_changes, fraction):
    return fraction / max(fraction, -relative_changes.min())
