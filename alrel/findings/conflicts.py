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
DIGITS, ROUND_DIGITS, EQUATION_DIGITS = 6, 4, 10
ACCURACY = 3e-7  # of an attainable value, relative to its move


def without_noise(problem: Problem, x: Vector, shifts: Vector, jacobian: Vector, tol: float) -> tuple[Vector, Vector]:
    """The shifts that the constraints need, and those of them that are worth telling.

    A constraint in small units may be far off by a shift that is nothing beside the others, so both measures count.
    """
    rows, columns = problem.jacobian_pattern
    nearest = np.fmin(abs(problem.constraint_lower), abs(problem.constraint_upper))
    terms = np.bincount(rows, abs(jacobian * x[columns]), len(shifts)) + np.where(np.isfinite(nearest), nearest, 0.0)
    sizes, relative = abs(shifts), np.nan_to_num(abs(shifts) / terms, posinf=1.0)
    is_large = sizes > VISIBLE * largest(sizes)
    # Where a constraint's terms vanish, any residue is large beside them.
    is_far = (nearest > 0) & (relative > max(VISIBLE * largest(relative), 10 * tol))
    is_told = (is_large & (relative > min(ROUNDING, largest(relative) / 2))) | is_far
    return np.where(is_told | (sizes > tol), shifts, 0.0), np.where(is_told, shifts, 0.0)


def find_conflicts(problem: Problem, x: Vector, shifts: Vector, jacobian: Vector) -> list[Conflict]:
    """A bound holds a constraint back if the shifts, taken together, give it a multiplier."""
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
        bounds = [f"{b.name} {'>=' if b.side == 'lower' else '<='} {b.value:.8g}" for b in conflict.held_by]
        held = first_few(bounds)
        amount = f": shift {conflict.shift:+.6g}" * has_shifts
        return f"{problem.constraint_name(conflict.index)}{amount}{held and ', held back by ' + held}"

    advice = ". Add each shift to the constraint's body, or subtract it from its bounds" * has_shifts
    lines = _grouped(problem, [("row", each.name) for each in conflicts], line)
    first, text = conflicts[:MOST_RECORDED], f"These constraints are in conflict{advice}:{listing(lines)}"
    return Finding(
        "conflict", [problem.constraint_name(each.index) for each in first], [each.shift for each in first], text
    )


def describe_bound_shifts(problem: Problem, shifts: Vector) -> str:
    order = _largest_first(shifts)
    names = [("variable", problem.variable_name(j)) for j in order]
    lines = _grouped(problem, names, lambda k: f"{names[k][1]}: shift {shifts[order[k]]:+.6g}")
    return f"These variables lie outside their bounds. Subtract each shift from the bound:{listing(lines)}"


def repair_finding(problem: Problem, repair: Repair, is_first: bool, is_least: bool) -> Finding:
    changes = sorted(repair.changes, key=lambda each: -abs(each.move) / max(abs(each.asked), abs(each.attainable)))
    members = [(each.kind, each.name) for each in changes]
    lines = _grouped(problem, members, lambda k: _describe_change(problem, changes[k], is_least), "largest:")
    what = lines[0] if len(changes) == 1 else f"These {len(changes)} bounds must give way together:{listing(lines)}"
    if not is_first:
        text = f"Another repair: {what}"
    elif repair.is_optimal:
        text = f"{what}\nSo repaired, the model solves, with the objective {repair.objective:.6g}."
    else:
        text = f"{what}\nSo repaired, the model has a feasible point, but no optimum was found."
    first = changes[:MOST_RECORDED]
    return Finding("repair", [each.name for each in first], [each.attainable for each in first], text)


def typo_finding(problem: Problem, typos: list[Typo]) -> Finding:
    m, (_, place, value, meant, least, most) = len(problem.constraint_lower), typos[0]
    names = [owner_name(problem, each.place) for each in typos[:MOST_RECORDED]]
    bound = f"{names[0]} has" if place < m else f"a bound of {names[0]} is"
    siblings = f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
    text = f"A likely typo: {bound} {value:.15g}, where its siblings have {siblings}. Was {meant:.12g} meant?"
    more = f" Likewise {first_named(typos[1:], lambda each: owner_name(problem, each.place), FEW)}." * (len(typos) > 1)
    return Finding("typo", names, [each.meant for each in typos[:MOST_RECORDED]], text + more)


def iis_finding(problem: Problem, iis: Iis) -> Finding:
    codes = np.r_[iis.constraints, iis.variables]
    claim = (
        "irreducible: without any one of them, the others can be met"
        if iis.is_irreducible
        else "not known to be irreducible"
    )
    text = f"These constraints and variables' bounds are in conflict, and the set is {claim}: {{names}}."
    return finding("iis", text, np.flatnonzero(codes), lambda place: owner_name(problem, place), codes)


def _describe_change(problem: Problem, change: Change, is_least: bool) -> str:
    superlative, of_variable = _SUPERLATIVES[change.side], f"the {change.side} bound of {change.name}"
    subject = problem.constraint_name(change.index) if change.kind == "row" else of_variable
    offer = f"the {superlative} that can be had is {_shown(change)}" if is_least else f"{_shown(change)} can be had"
    return f"{subject} asks for {change.asked:.15g}; {offer}"


def _shown(change: Change) -> str:
    """A number that the user can type in: round if it is that within the accuracy, and otherwise rounded outward."""
    value, move = change.attainable, abs(change.attainable - change.asked)
    noise = ACCURACY * move + ROUNDING * abs(value)
    for short in (0.0, float(f"{value:.{ROUND_DIGITS}g}")):
        if abs(value - short) <= noise:
            return f"{short:.15g}"
    if change.side == "both":
        return f"{value:.{EQUATION_DIGITS}g}"
    step = 10.0 ** (math.floor(math.log10(min(abs(value), 1e3 * move))) + 1 - DIGITS)
    return f"{(math.floor if change.side == 'lower' else math.ceil)(value / step) * step:.12g}"


def _grouped(
    problem: Problem, members: Sequence[tuple[str, str]], line: Callable[[int], str], lead: str = "largest"
) -> list[str]:
    """Members are kinds and names, largest first. In a long list, one line stands for each indexed component."""
    if len(members) <= MOST_LISTED:
        return [line(k) for k in range(len(members))]
    names = {"row": problem.constraint_names, "variable": problem.variable_names}
    groups = defaultdict(list)
    for k, (kind, name) in enumerate(members):
        groups[kind, component_of(name) if names[kind] else name].append(k)
    kinds = {kind for (kind, _), group in groups.items() if len(group) > 1}
    totals = {kind: Counter(component_of(name) for name in names[kind]) for kind in kinds}
    lines = []
    for (kind, pattern), group in groups.items():
        count = len(group) > 1 and f"{pattern}: {len(group)} of {totals[kind][pattern]} {_KINDS[kind]}, {lead} "
        lines.append((count or "") + line(group[0]))
    return lines


def _largest_first(shifts: Vector) -> list[int]:
    order = np.argsort(-np.round(np.log(abs(shifts) / largest(shifts)), 6), kind="stable")
    return order[shifts[order] != 0].tolist()
