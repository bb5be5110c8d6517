"""Compares a model's derivatives with finite differences: each entry on request, and one direction after a failure."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from alrel.differences.stencils import Stencils
from alrel.differences.step_search import best_steps
from alrel.findings.diagnosis import listing
from alrel.model.bounds import push_inside
from alrel.model.problem import Problem
from alrel.options import Options, Settings
from alrel.runtime.arrays import ROUNDING, TINY, Indices, Vector, irregular_signs
from alrel.views.names import FEW


class DerivativeTestSettings(Settings):
    move: float = 0.03  # of each variable. A start or an end is often a kink, or a point where wrong terms vanish.
    step: float = 1e-5  # of the first difference, which clears most entries
    margin: float = 10  # on the estimate of a difference's own error


SETTINGS = DerivativeTestSettings.default


class Entry(NamedTuple):
    error: float  # relative, and beyond what the difference itself may be off
    name: str
    given: float
    estimate: float

    def __str__(self) -> str:
        return f"{self.name} is given as {self.given:.8g}, and differences give {self.estimate:.8g}"


class Derivatives(NamedTuple):
    """Of a vector function, as the model gives them."""

    function: Callable[[Vector], Vector]
    rows: Indices
    columns: Indices
    entries: Vector
    name: Callable[[int, int], str | None]  # of a row and a column. None if another entry is the same by symmetry.


def derivative_test(problem: Problem, options: Options, check_limits: Callable[[], None]) -> tuple[str, bool]:
    """The report, in the words that scripts look for in Ipopt's log, and whether an entry is wrong."""
    kind, tol, entries, notes = options.derivative_test, options.derivative_test_tol, list[Entry](), list[str]()
    if (x := _point_near(problem, problem.start, options.point_perturbation_radius)) is None:
        return "The derivative checker cannot evaluate the model near its start.", False
    orders = [] if kind == "only-second-order" else [_first_derivatives(problem, x)]
    if kind != "first-order" and problem.hessian_pattern() is None:
        notes.append("The model has no second derivatives to check.")
    elif kind != "first-order":
        orders.append(_second_derivatives(problem, x, check_limits))
    for derivatives in orders:
        entries += _compared(problem, x, derivatives, options, check_limits)
    entries.sort(key=lambda entry: -entry.error)
    wrong = sum(entry.error > tol for entry in entries)
    verdict = f"Derivative checker detected {wrong} error(s)." if wrong else "No errors detected by derivative checker."
    if options.derivative_test_print_all:
        verdict += listing([f"{'*' if entry.error > tol else ' '} {entry}" for entry in entries], len(entries))
    else:
        verdict += listing([str(entry) for entry in entries])
    return "\n".join([verdict, *notes] if orders else notes), wrong > 0


def describe_wrong_derivatives(problem: Problem, end: Vector, options: Options) -> str:
    """Empty if they are right along one direction, which costs three calls of each function."""
    if (x := _point_near(problem, end, np.inf)) is None:
        return ""
    n, m, (rows, columns) = len(x), len(problem.constraint_lower), problem.jacobian_pattern
    direction = irregular_signs(n)[::-1] * np.minimum(_sizes(x), np.minimum(x - problem.lower, problem.upper - x))

    def wrong(function: Callable[[Vector], Vector], given: Vector, name: Callable[[int], str]) -> str:
        along = lambda t: function(x + (t - 1) * direction)  # noqa: E731
        estimates, errors = _checked(along, function(x), 1.0, (0.0, 2.0), given, options.derivative_test_tol)
        found = [i for i in np.argsort(-errors).tolist() if errors[i] > options.derivative_test_tol]
        return listing([str(Entry(errors[i], name(i), given[i], estimates[i])) for i in found], FEW)

    gradient, jacobian = problem.derivatives(x)
    slopes = np.append(np.bincount(rows, jacobian * direction[columns], m), gradient.dot(direction))
    if found := wrong(lambda at: _values(problem, at), slopes, lambda i: f"the slope of {_function_name(problem, i)}"):
        return f"The first derivatives look wrong. derivative_test=first-order shows which. Along one direction:{found}"
    is_exact = options.hessian_approximation == "exact" and problem.difference_steps() is None
    if not is_exact or (pattern := problem.hessian_pattern()) is None:
        return ""
    weights = irregular_signs(m)

    def lagrangian_gradient(at: Vector) -> Vector:
        gradient, jacobian = problem.derivatives(at)
        return gradient + problem.transposed_jacobian_times(jacobian, weights)

    first, second, entries = _both_triangles(*pattern, problem.hessian(x, 1.0, weights))
    product = 1.0 * np.bincount(first, entries * direction[second], n)
    found = wrong(lagrangian_gradient, product, lambda j: f"its product, in the row of {problem.variable_name(j)},")
    return found and f"The Hessian looks wrong. derivative_test=second-order shows where. Along one direction:{found}"


def _point_near(problem: Problem, x: Vector, radius: float) -> Vector | None:
    """One where the model is defined."""
    if not (problem.lower <= problem.upper).all():
        return None
    x = push_inside(x, problem.lower, problem.upper)
    move = irregular_signs(len(x)) * np.minimum(SETTINGS.move * _sizes(x), radius)
    points = (push_inside(x + share * move, problem.lower, problem.upper) for share in (1, -1, 0))
    return next((each for each in points if np.isfinite(_values(problem, each)).all()), None)


def _sizes(x: Vector) -> Vector:
    return np.where(x, abs(x), 1.0)


def _values(problem: Problem, x: Vector) -> Vector:
    """The objective is the last function."""
    objective, constraints = problem.values(x)
    return np.append(constraints, objective)


def _function_name(problem: Problem, index: int) -> str:
    return problem.constraint_name(index) if index < len(problem.constraint_lower) else "the objective"


def _first_derivatives(problem: Problem, x: Vector) -> Derivatives:
    (rows, columns), (gradient, jacobian) = problem.jacobian_pattern, problem.derivatives(x)
    return Derivatives(
        lambda at: _values(problem, at),
        np.append(rows, np.full(len(x), len(problem.constraint_lower))),
        np.append(columns, np.arange(len(x))),
        np.append(jacobian, gradient),
        lambda i, j: f"the derivative of {_function_name(problem, i)} by {problem.variable_name(j)}",
    )


def _second_derivatives(problem: Problem, x: Vector, check_limits: Callable[[], None]) -> Derivatives:
    """Of each function apart. A row is one of its first derivatives."""
    n, m, pattern = len(x), len(problem.constraint_lower), problem.hessian_pattern()
    assert pattern
    firsts, parts = _first_derivatives(problem, x), []
    for i in range(m + 1):
        check_limits()
        entries = problem.hessian(x, float(i == m), 1.0 * (np.arange(m) == i))
        first, second, entries = _both_triangles(*(each[entries != 0] for each in (*pattern, entries)))
        parts.append((i * n + first.astype(np.int64), second, entries))
    given_keys, columns, entries = map(np.concatenate, zip(*parts))
    keys, places = np.unique(
        np.append(firsts.rows.astype(np.int64) * n + firsts.columns, given_keys), return_inverse=True
    )
    count = len(firsts.rows)

    def name(row: int, j: int) -> str | None:
        (i, k), variable = divmod(int(keys[row]), n), problem.variable_name
        if k < j:
            return None
        return f"the second derivative of {_function_name(problem, i)} by {variable(k)} and {variable(j)}"

    def function(at: Vector) -> Vector:
        return np.bincount(places[:count], np.concatenate(problem.derivatives(at)[::-1]), len(keys))

    return Derivatives(function, places[count:], columns, entries, name)


def _both_triangles(rows: Indices, columns: Indices, entries: Vector) -> tuple[Indices, Indices, Vector]:
    is_off = rows != columns
    return np.append(rows, columns[is_off]), np.append(columns, rows[is_off]), np.append(entries, entries[is_off])


def _compared(
    problem: Problem, x: Vector, derivatives: Derivatives, options: Options, check_limits: Callable[[], None]
) -> Iterator[Entry]:
    """One variable at a time, since the pattern may be what is wrong."""
    function, rows, columns, entries, name = derivatives
    center, tol, order = function(x), options.derivative_test_tol, np.argsort(columns, kind="stable")
    for j, own in enumerate(np.split(order, np.bincount(columns, minlength=len(x)).cumsum()[:-1])):
        if problem.lower[j] == problem.upper[j]:
            continue

        def along(value: float, j: int = j) -> Vector:
            check_limits()
            return function(np.where(np.arange(len(x)) == j, value, x))

        given = 1.0 * np.bincount(rows[own], entries[own], len(center))
        estimates, errors = _checked(along, center, x[j], (problem.lower[j], problem.upper[j]), given, tol)
        is_listed = (errors > tol) | (options.derivative_test_print_all & ((given != 0) | (estimates != 0)))
        for i in is_listed.nonzero()[0].tolist():
            if label := name(i, j):
                yield Entry(errors[i], label, given[i], estimates[i])


def _checked(
    function: Callable[[float], Vector],
    center: Vector,
    t: float,
    bounds: tuple[float, float],
    given: Vector,
    tol: float,
) -> tuple[Vector, Vector]:
    """Estimates of a curve's derivatives at t, and the given ones' errors. Only the best step may condemn one."""
    at, pattern = np.array([t]), (np.arange(len(center)), np.zeros(len(center), int))
    stencils = Stencils(lambda each: function(each[0]), pattern, *np.array(bounds)[:, None])

    def errors(estimates: Vector, noise: Vector | float) -> Vector:
        relative = np.maximum(abs(given - estimates) - noise, 0.0) / (np.maximum(abs(given), abs(estimates)) + TINY)
        return np.where(np.isfinite(estimates), np.nan_to_num(relative, nan=np.inf), 0.0)

    rough = stencils.parabolas(at, center, SETTINGS.step * _sizes(at)).slopes
    if (is_cleared := (errors(rough, 0.0) <= tol) & np.isfinite(rough)).all():
        return rough, errors(rough, 0.0)
    best = best_steps(stencils, at, center, np.ones(1, bool), 0.0)
    noise = SETTINGS.margin * best.errors + ROUNDING * abs(center) / best.steps
    return np.where(is_cleared, rough, best.slopes), np.where(
        is_cleared, errors(rough, 0.0), errors(best.slopes, noise)
    )
