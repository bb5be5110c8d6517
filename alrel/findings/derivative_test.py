"""Compares a model's derivatives with finite differences: each entry on request, and one direction after a failure."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from alrel.differences.noise import Line
from alrel.differences.stencils import Stencils
from alrel.differences.step_search import best_steps
from alrel.findings.diagnosis import MOST_RECORDED, listing
from alrel.model.bounds import push_inside
from alrel.model.problem import Problem
from alrel.options import Options, Settings
from alrel.result import Finding
from alrel.runtime.arrays import ROUNDING, TINY, Indices, Vector, irregular_signs
from alrel.views.names import FEW


class DerivativeTestSettings(Settings):
    move: float = 0.03  # of each variable. A start or an end is often a kink, or a point where wrong terms vanish.
    step: float = 1e-5  # of the first difference, which clears most entries
    noise_move: float = 1e-8  # too short to show any curvature
    noise_points: int = 7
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
    """Holds a vector function and its sparse derivatives, as the model gives them."""

    function: Callable[[Vector], Vector]
    rows: Indices
    columns: Indices
    entries: Vector
    name: Callable[[int, int], str | None]  # of a row and a column. None if another entry is the same by symmetry.


def derivative_test(problem: Problem, options: Options, check_limits: Callable[[], None]) -> tuple[str, Finding | None]:
    """Returns the report, in the words that scripts look for in Ipopt's log, and a finding if an entry is wrong."""
    x = _point_near(problem, problem.start, options.point_perturbation_radius)
    if x is None:
        return "The derivative checker cannot evaluate the model near its start.", None

    orders: list[Derivatives] = []
    notes: list[str] = []
    if options.derivative_test != "only-second-order":
        orders.append(_first_derivatives(problem, x))
    if options.derivative_test != "first-order":
        if problem.hessian_pattern() is None:
            notes.append("The model has no second derivatives to check.")
        else:
            orders.append(_second_derivatives(problem, x, check_limits))
    if not orders:
        return "\n".join(notes), None

    entries: list[Entry] = []
    for derivatives in orders:
        entries += _compared(problem, x, derivatives, options, check_limits)
    entries.sort(key=lambda entry: -entry.error)
    tol = options.derivative_test_tol
    wrong = sum(entry.error > tol for entry in entries)
    verdict = f"Derivative checker detected {wrong} error(s)." if wrong else "No errors detected by derivative checker."
    if options.derivative_test_print_all:
        verdict += listing([f"{'*' if entry.error > tol else ' '} {entry}" for entry in entries], len(entries))
    else:
        verdict += listing([str(entry) for entry in entries])
    report = "\n".join([verdict, *notes])
    return report, _finding(entries[:wrong], report) if wrong else None


def _finding(wrong: list[Entry], text: str) -> Finding:
    recorded = wrong[:MOST_RECORDED]
    return Finding(
        "wrong derivative", [each.name for each in recorded], [float(each.estimate) for each in recorded], text
    )


def wrong_derivatives(problem: Problem, end: Vector, options: Options) -> Finding | None:
    """Describes the derivatives that are wrong along one direction, if any. It costs three calls of each function."""
    x = _point_near(problem, end, np.inf)
    if x is None:
        return None
    n, m = len(x), len(problem.constraint_lower)
    rows, columns = problem.jacobian_pattern
    tol = options.derivative_test_tol
    distances = np.minimum(x - problem.lower, problem.upper - x)
    direction = irregular_signs(n)[::-1] * np.minimum(_sizes(x), distances)

    def list_wrong(function: Callable[[Vector], Vector], given: Vector, name: Callable[[int], str]) -> list[Entry]:
        def along(t: float) -> Vector:
            return function(x + (t - 1) * direction)

        estimates, errors = _checked(along, function(x), 1.0, (0.0, 2.0), given, tol)
        wrong = [i for i in np.argsort(-errors).tolist() if errors[i] > tol]
        return [Entry(errors[i], name(i), given[i], estimates[i]) for i in wrong]

    def with_heading(wrong: list[Entry], heading: str) -> Finding:
        return _finding(wrong, f"{heading} Along one direction:{listing(list(map(str, wrong)), FEW)}")

    gradient, jacobian = problem.derivatives(x)
    slopes = np.append(np.bincount(rows, jacobian * direction[columns], m), gradient.dot(direction))
    found = list_wrong(lambda at: _values(problem, at), slopes, lambda i: f"the slope of {_function_name(problem, i)}")
    if found:
        return with_heading(found, "The first derivatives look wrong. derivative_test=first-order shows which.")

    if options.hessian_approximation != "exact" or problem.difference_steps() is not None:
        return None
    pattern = problem.hessian_pattern()
    if pattern is None:
        return None
    weights = irregular_signs(m)

    def lagrangian_gradient(at: Vector) -> Vector:
        gradient, jacobian = problem.derivatives(at)
        return gradient + problem.transposed_jacobian_times(jacobian, weights)

    first, second, entries = _both_triangles(*pattern, problem.hessian(x, 1.0, weights))
    product = np.bincount(first, entries * direction[second], n).astype(float)
    found = list_wrong(
        lagrangian_gradient, product, lambda j: f"its product, in the row of {problem.variable_name(j)},"
    )
    if found:
        return with_heading(found, "The Hessian looks wrong. derivative_test=second-order shows where.")
    return None


def _point_near(problem: Problem, x: Vector, radius: float) -> Vector | None:
    """Returns a point near x at which the model is defined, or None if none is found."""
    if not (problem.lower <= problem.upper).all():
        return None
    x = push_inside(x, problem.lower, problem.upper)
    move = irregular_signs(len(x)) * np.minimum(SETTINGS.move * _sizes(x), radius)
    for share in (1, -1, 0):
        near = push_inside(x + share * move, problem.lower, problem.upper)
        if np.isfinite(_values(problem, near)).all():
            return near
    return None


def _sizes(x: Vector) -> Vector:
    return np.where(x, abs(x), 1.0)


def _values(problem: Problem, x: Vector) -> Vector:
    """Returns the constraints' values, and last the objective's."""
    objective, constraints = problem.values(x)
    return np.append(constraints, objective)


def _function_name(problem: Problem, index: int) -> str:
    return problem.constraint_name(index) if index < len(problem.constraint_lower) else "the objective"


def _first_derivatives(problem: Problem, x: Vector) -> Derivatives:
    rows, columns = problem.jacobian_pattern
    gradient, jacobian = problem.derivatives(x)
    return Derivatives(
        lambda at: _values(problem, at),
        np.append(rows, np.full(len(x), len(problem.constraint_lower))),
        np.append(columns, np.arange(len(x))),
        np.append(jacobian, gradient),
        lambda i, j: f"the derivative of {_function_name(problem, i)} by {problem.variable_name(j)}",
    )


def _second_derivatives(problem: Problem, x: Vector, check_limits: Callable[[], None]) -> Derivatives:
    """Returns the Hessian of each function apart. A row of the result stands for one first derivative."""
    n, m = len(x), len(problem.constraint_lower)
    pattern = problem.hessian_pattern()
    assert pattern
    firsts = _first_derivatives(problem, x)
    # The derivative of function i by variable k has the key i n + k.
    parts = []
    for i in range(m + 1):
        check_limits()
        weights = np.zeros(m + 1)
        weights[i] = 1.0
        entries = problem.hessian(x, float(weights[m]), weights[:m])
        is_nonzero = entries != 0
        first, second, entries = _both_triangles(pattern[0][is_nonzero], pattern[1][is_nonzero], entries[is_nonzero])
        parts.append((i * n + first.astype(np.int64), second, entries))
    hessian_keys, columns, entries = map(np.concatenate, zip(*parts))
    jacobian_keys = firsts.rows.astype(np.int64) * n + firsts.columns
    keys, rows = np.unique(np.append(jacobian_keys, hessian_keys), return_inverse=True)
    jacobian_rows, hessian_rows = np.split(rows, [len(jacobian_keys)])

    def name(row: int, j: int) -> str | None:
        i, k = divmod(int(keys[row]), n)
        if k < j:
            return None
        variables = f"{problem.variable_name(k)} and {problem.variable_name(j)}"
        return f"the second derivative of {_function_name(problem, i)} by {variables}"

    def function(at: Vector) -> Vector:
        gradient, jacobian = problem.derivatives(at)
        return np.bincount(jacobian_rows, np.concatenate((jacobian, gradient)), len(keys))

    return Derivatives(function, hessian_rows, columns, entries, name)


def _both_triangles(rows: Indices, columns: Indices, entries: Vector) -> tuple[Indices, Indices, Vector]:
    is_off = rows != columns
    return np.append(rows, columns[is_off]), np.append(columns, rows[is_off]), np.append(entries, entries[is_off])


def _compared(
    problem: Problem, x: Vector, derivatives: Derivatives, options: Options, check_limits: Callable[[], None]
) -> Iterator[Entry]:
    """Yields the entries to report. It moves one variable at a time, since the pattern may be what is wrong."""
    function, rows, columns, entries, name = derivatives
    tol = options.derivative_test_tol
    center = function(x)
    column_ends = np.bincount(columns, minlength=len(x)).cumsum()
    by_column = np.split(np.argsort(columns, kind="stable"), column_ends[:-1])
    for j, in_column in enumerate(by_column):
        if problem.lower[j] == problem.upper[j]:
            continue

        def along(value: float, j: int = j) -> Vector:
            check_limits()
            return function(np.where(np.arange(len(x)) == j, value, x))

        given = np.bincount(rows[in_column], entries[in_column], len(center)).astype(float)
        estimates, errors = _checked(along, center, x[j], (problem.lower[j], problem.upper[j]), given, tol)
        is_listed = errors > tol
        if options.derivative_test_print_all:
            is_listed |= (given != 0) | (estimates != 0)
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
    """Returns estimates of a curve's derivatives at t, and the given ones' errors.

    A first difference clears most entries. Only the difference with the best step may show that one is wrong.
    """
    at = np.array([t])
    pattern = np.arange(len(center)), np.zeros(len(center), int)
    lower, upper = np.array(bounds)[:, None]
    stencils = Stencils(lambda each: function(each[0]), pattern, lower, upper)

    def errors(estimates: Vector, noise: Vector | float) -> Vector:
        relative = np.maximum(abs(given - estimates) - noise, 0.0) / (np.maximum(abs(given), abs(estimates)) + TINY)
        return np.where(np.isfinite(estimates), np.nan_to_num(relative, nan=np.inf), 0.0)

    rough = stencils.parabolas(at, center, SETTINGS.step * _sizes(at)).slopes
    rough_errors = errors(rough, 0.0)
    is_cleared = (rough_errors <= tol) & np.isfinite(rough)
    if is_cleared.all():
        return rough, rough_errors
    move = max(SETTINGS.noise_move * min(abs(t), 1.0), 30 * ROUNDING * abs(t)) or ROUNDING
    noise = Line(stencils.function, at, np.array([move]), lower, upper).rough_noise(SETTINGS.noise_points)
    best = best_steps(stencils, at, center, np.ones(1, bool), 0.0, noise)
    noise = SETTINGS.margin * best.errors + ROUNDING * abs(center) / best.steps
    best_errors = errors(best.slopes, noise)
    return np.where(is_cleared, rough, best.slopes), np.where(is_cleared, rough_errors, best_errors)
