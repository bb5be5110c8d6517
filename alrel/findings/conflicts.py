"""Tells the user, by name, which constraints of an infeasible model are in conflict, and what would repair it."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from alrel.findings.diagnosis import MOST_LISTED, MOST_RECORDED, VISIBLE, finding, listing
from alrel.findings.indices import component_of
from alrel.findings.typos import Typo
from alrel.model.bounds import owner_name
from alrel.model.problem import Problem
from alrel.result import Bound, Change, Conflict, Finding, Iis, Repair
from alrel.runtime.arrays import ROUNDING, Vector, largest
from alrel.views.names import FEW, first_few, first_named

_SUPERLATIVES = {"lower": "most", "upper": "least", "both": "nearest"}
_KINDS = {"row": "constraints", "variable": "variables"}  # by Change.kind
DIGITS = 6  # of an attainable value
ROUND_DIGITS = 4  # of one that is a round number
EQUATION_DIGITS = 10  # of an equation's, which cannot be rounded outward
ACCURACY = 3e-7  # of an attainable value, relative to its move


def without_noise(problem: Problem, x: Vector, shifts: Vector, jacobian: Vector, tol: float) -> tuple[Vector, Vector]:
    """Returns the shifts that the constraints need, and those of them that are worth reporting.

    A constraint in small units may be far off by a shift that is nothing beside the others, so both the absolute and
    the relative size count.
    """
    rows, columns = problem.jacobian_pattern
    constants = np.fmin(abs(problem.constraint_lower), abs(problem.constraint_upper))
    variable_terms = np.bincount(rows, abs(jacobian * x[columns]), len(shifts))
    terms = variable_terms + np.where(np.isfinite(constants), constants, 0.0)
    sizes = abs(shifts)
    relative = np.nan_to_num(sizes / terms, posinf=1.0)
    is_large = sizes > VISIBLE * largest(sizes)
    is_beyond_rounding = relative > min(ROUNDING, largest(relative) / 2)
    # Where a constraint's terms vanish, any residue is large beside them.
    is_relatively_large = (constants > 0) & (relative > max(VISIBLE * largest(relative), 10 * tol))
    is_reported = (is_large & is_beyond_rounding) | is_relatively_large
    return np.where(is_reported | (sizes > tol), shifts, 0.0), np.where(is_reported, shifts, 0.0)


def find_conflicts(problem: Problem, x: Vector, shifts: Vector, jacobian: Vector) -> list[Conflict]:
    """Returns the shifted constraints, the largest shift first, each with the bounds that hold it back.

    A bound holds a constraint back if the shifts, taken together, give it a multiplier.
    """
    rows, columns = problem.jacobian_pattern
    terms = jacobian * shifts[rows]
    z = np.bincount(columns, terms, len(x))
    is_uncancelled = abs(z) > 1e-4 * np.bincount(columns, abs(terms), len(x))
    bounds = np.where(z > 0, problem.upper, problem.lower)
    is_held = is_uncancelled & (abs(x - bounds) <= 1e-5 * np.maximum(1.0, abs(x)))
    conflicts = {i: Conflict(i, problem.constraint_key(i), float(shifts[i]), []) for i in _largest_first(shifts)}
    for k in np.flatnonzero(is_held[columns] & (terms * z[columns] > 0)):
        j = int(columns[k])
        if rows[k] in conflicts:
            side = "upper" if z[j] > 0 else "lower"
            conflicts[rows[k]].held_by.append(Bound(j, problem.variable_name(j), side, float(bounds[j])))
    return list(conflicts.values())


def conflict_finding(problem: Problem, conflicts: list[Conflict], has_shifts: bool) -> Finding:
    def line(k: int) -> str:
        conflict = conflicts[k]
        text = problem.constraint_name(conflict.index)
        if has_shifts:
            text += f": shift {conflict.shift:+.6g}"
        if conflict.held_by:
            text += f", held back by {first_few([_describe_bound(bound) for bound in conflict.held_by])}"
        return text

    heading = "These constraints are in conflict"
    if has_shifts:
        heading += ". Add each shift to the constraint's body, or subtract it from its bounds"
    lines = _grouped(problem, [("row", each.name) for each in conflicts], line)
    recorded = conflicts[:MOST_RECORDED]
    names = [problem.constraint_name(each.index) for each in recorded]
    return Finding("conflict", names, [each.shift for each in recorded], f"{heading}:{listing(lines)}")


def describe_bound_shifts(problem: Problem, shifts: Vector) -> str:
    order = _largest_first(shifts)
    names = [("variable", problem.variable_name(j)) for j in order]
    lines = _grouped(problem, names, lambda k: f"{names[k][1]}: shift {shifts[order[k]]:+.6g}")
    return f"These variables lie outside their bounds. Subtract each shift from the bound:{listing(lines)}"


def repair_finding(problem: Problem, repair: Repair, is_first: bool, is_least: bool) -> Finding:
    changes = sorted(repair.changes, key=lambda each: -abs(each.move) / max(abs(each.asked), abs(each.attainable)))
    numbers = _by_number(problem, changes)
    members = [(each.kind, each.name) for each in numbers]
    lines = _grouped(problem, members, lambda k: _describe_change(numbers[k], is_least), "largest:")
    what = lines[0] if len(numbers) == 1 else f"These {len(numbers)} bounds must give way together:{listing(lines)}"
    if not is_first:
        text = f"Another repair: {what}"
    elif repair.is_optimal:
        text = f"{what}\nSo repaired, the model solves, with the objective {repair.objective:.6g}."
    else:
        text = f"{what}\nSo repaired, the model has a feasible point, but no optimum was found."
    recorded = changes[:MOST_RECORDED]
    return Finding("repair", [each.name for each in recorded], [each.attainable for each in recorded], text)


def typo_finding(typos: list[Typo]) -> Finding:
    first = typos[0]
    recorded = typos[:MOST_RECORDED]
    names = [each.name for each in recorded]
    bound = f"a bound of {first.name} is" if first.is_bound else f"{first.name} has"
    siblings = f"{first.least:.4g}"
    if first.least != first.most:
        siblings += f" to {first.most:.4g}"
    text = f"A likely typo: {bound} {first.value:.15g}, where its siblings have {siblings}."
    text += f" Was {first.meant:.12g} meant?"
    if len(typos) > 1:
        others = first_named(typos[1:], lambda each: each.name, FEW)
        text += f" Likewise {others}."
    return Finding("typo", names, [each.meant for each in recorded], text)


def iis_finding(problem: Problem, iis: Iis) -> Finding:
    codes = np.r_[iis.constraints, iis.variables]
    if iis.is_irreducible:
        claim = "irreducible: without any one of them, the others can be met"
    else:
        claim = "not known to be irreducible"
    text = f"These constraints and variables' bounds are in conflict, and the set is {claim}: {{names}}."
    return finding("iis", text, np.flatnonzero(codes), lambda place: owner_name(problem, place), codes)


def _describe_bound(bound: Bound) -> str:
    relation = ">=" if bound.side == "lower" else "<="
    return f"{bound.name} {relation} {bound.value:.8g}"


def _by_number(problem: Problem, changes: list[Change]) -> list[Change]:
    """Returns a change for each number, under the name that it has in a text. Equal bounds of a component are one."""
    alike = defaultdict(list)
    for each in changes:
        alike[each.kind, component_of(each.name), each.side, each.asked, each.attainable].append(each)
    numbers = []
    for (kind, component, *_), (first, *others) in alike.items():
        name = problem.constraint_name(first.index) if kind == "row" else first.name
        numbers.append(first._replace(name=component if others else name))
    return numbers


def _describe_change(change: Change, is_least: bool) -> str:
    value = _format_attainable(change)
    if change.kind == "datum":
        return f"{change.name} is {change.asked:.15g}; the {_SUPERLATIVES[change.side]} that will do is {value}"
    subject = change.name if change.kind == "row" else f"the {change.side} bound of {change.name}"
    offer = f"the {_SUPERLATIVES[change.side]} that can be had is {value}" if is_least else f"{value} can be had"
    return f"{subject} asks for {change.asked:.15g}; {offer}"


def _format_attainable(change: Change) -> str:
    """Returns a number that the user can type in: a round one within the accuracy, or else one rounded outward."""
    value = change.attainable
    move = abs(value - change.asked)
    noise = ACCURACY * move + ROUNDING * abs(value)
    for short in (0.0, float(f"{value:.{ROUND_DIGITS}g}")):
        if abs(value - short) <= noise:
            return f"{short:.15g}"
    if change.side == "both":
        return f"{value:.{EQUATION_DIGITS}g}"
    leading_decade = math.floor(math.log10(min(abs(value), 1e3 * move)))
    step = 10.0 ** (leading_decade + 1 - DIGITS)
    round_outward = math.floor if change.side == "lower" else math.ceil
    return f"{round_outward(value / step) * step:.12g}"


def _grouped(
    problem: Problem, members: Sequence[tuple[str, str]], line: Callable[[int], str], lead: str = "largest"
) -> list[str]:
    """Returns a line for each member, or in a long list one for each indexed component.

    `members` are pairs of a kind and a name, the largest first. `line` describes the one at an index.
    """
    if len(members) <= MOST_LISTED:
        return [line(k) for k in range(len(members))]
    names = {"row": problem.constraint_names, "variable": problem.variable_names}
    groups = defaultdict(list)
    for k, (kind, name) in enumerate(members):
        pattern = component_of(name) if names[kind] else name
        groups[kind, pattern].append(k)
    kinds = {kind for (kind, _), group in groups.items() if len(group) > 1}
    totals = {kind: Counter(component_of(name) for name in names[kind]) for kind in kinds}
    lines = []
    for (kind, pattern), group in groups.items():
        text = line(group[0])
        if len(group) > 1:
            text = f"{pattern}: {len(group)} of {totals[kind][pattern]} {_KINDS[kind]}, {lead} {text}"
        lines.append(text)
    return lines


def _largest_first(shifts: Vector) -> list[int]:
    """Returns the indices of the nonzero shifts. Those that rounding alone tells apart keep their order."""
    order = np.argsort(-np.round(np.log(abs(shifts) / largest(shifts)), 6), kind="stable")
    return order[shifts[order] != 0].tolist()
