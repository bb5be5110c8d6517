"""The model on one side of each comparison in it. Across one of those, an `if` may jump.

Each comparison a ≤ b gets a hidden variable that is fixed at its truth, and a hidden constraint on b - a to match.
"""

from copy import copy

import numpy as np

from alrel._native import Epigraphs, NlFile
from alrel.model.nl.functions import CompiledFunctions, room_for_entries
from alrel.model.problem import Guess
from alrel.reformulation.base import Places, Reformulation
from alrel.reformulation.epigraphs import SETTINGS as EPIGRAPHS
from alrel.runtime.arrays import Mask, Vector, clip


def with_branches(problem: CompiledFunctions) -> "WithBranches | None":
    """Returns None if the bounds leave no comparison open."""
    graph = problem.expressions_with_kinks()
    if graph is None:
        return None
    found = graph.branches(problem.lower, problem.upper, EPIGRAPHS.rounding)
    return WithBranches(problem, found) if len(found.owners) else None


class WithBranches(CompiledFunctions, Reformulation):
    original: CompiledFunctions

    def __init__(self, original: CompiledFunctions, comparisons: Epigraphs) -> None:
        count = len(comparisons.owners)
        variables = Places.appending(len(original.lower), count)
        super().__init__(original, variables, Places.appending(len(original.constraint_lower), count))
        self.comparisons = comparisons
        self.graph = original.expressions_with_kinks()
        assert self.graph
        with room_for_entries() as most:
            self.use_file(NlFile(self.graph, comparisons, most))
        self.set_bounds(of_variables=(0.0, 1.0), of_constraints=(-np.inf, np.inf))
        self.start_from(original.guess)

    def forward(self, guess: Guess) -> Guess:
        """The start is cold, since multipliers from one branch say nothing of another."""
        return Guess(self.variables.joined(guess.x, 1.0 * self.truths_at(guess.x)))

    def truths_at(self, x: Vector) -> Mask:
        assert self.graph
        return self.graph.terms(self.comparisons, clip(x, self.original.lower, self.original.upper)) == 1

    def on_sides(self, truths: Mask, margins: Vector, x: Vector) -> "WithBranches":
        """Returns the smooth problem in which the comparisons have these truths, with x as its start.

        The margins keep its solution where the original takes the same branches. An infinite one frees a comparison.
        """
        sides = copy(self)
        is_free = np.isinf(margins)
        lower = np.where(truths & ~is_free, margins, -np.inf)
        upper = np.where(truths | is_free, np.inf, -margins)
        sides.set_bounds(of_variables=(1.0 * truths, 1.0 * truths), of_constraints=(lower, upper))
        sides.start = self.variables.joined(x, 1.0 * truths)
        return sides

    def hidden_variable_name(self, index: int) -> str:
        return f"a condition in {self.original.function_name(int(self.comparisons.owners[index]))}"

    def hidden_constraint_name(self, index: int) -> str:
        return self.hidden_variable_name(index)
