"""The scale on which two pieces of a nonsmooth term count as equal. Their values give none, since both may vanish."""

import numpy as np

from alrel.reformulation.base import Reformulation
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import Mask, Vector, clip
from alrel.schedule.answers import Answer

TIE = 1e-4  # of that scale
DEEPEST = 10  # nesting of hidden variables that is followed


def typical_moves(answer: Answer) -> Vector:
    """Returns the way that each of the user's variables has come, but no more than its scale.

    A distant origin inflates that scale, so the least is 1 in the user's units, or else the scale.
    """
    model = answer.chain.model
    units = np.ones(len(model.lower))
    if answer.candidate:
        solved = answer.candidate.problem
        of_solved = np.zeros(len(solved.original.lower))
        of_solved[solved.layout.variables] = 1 / solved.variable_scales
        units = answer.chain.of_variables(of_solved)
    return clip(abs(answer.point.x - model.start), np.minimum(units, 1.0), units)


def reaches(problem: Reformulation, x: Vector, answer: Answer) -> Vector:
    """Returns what each hidden constraint changes by at x, under typical moves of the user's variables."""
    moves = np.zeros(len(x))
    moves[Chain(problem).variables] = typical_moves(answer)
    rows, columns = problem.jacobian_pattern
    slopes = np.nan_to_num(abs(problem.derivatives(clip(x, problem.lower, problem.upper))[1]), posinf=0.0)
    return np.bincount(rows, slopes * moves[columns], problem.constraints.size)[problem.constraints.hidden]


def feeding(problem: Reformulation, is_chosen: Mask) -> Mask:
    """Tells which of the user's variables enter the chosen hidden constraints, also through hidden variables."""
    rows, columns = problem.jacobian_pattern
    is_hidden_entry = np.isin(rows, problem.constraints.hidden) & np.isin(columns, problem.variables.hidden)
    is_row = problem.constraints.joined(np.zeros(len(problem.constraints.own), bool), is_chosen)
    for _ in range(DEEPEST):
        is_fed = np.bincount(columns[is_row[rows]], minlength=problem.variables.size) > 0
        is_row[rows[is_hidden_entry & is_fed[columns]]] = True
    return Chain(problem).of_variables(is_fed)
