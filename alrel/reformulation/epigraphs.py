"""The model with a hidden variable t for each nonsmooth term. native/nonsmooth/epigraphs.hpp has t's constraints.

Each of those hidden constraints is a piece of its term. docs/nonsmooth.md has the method.
"""

from typing import Any, NamedTuple

import numpy as np

from alrel._native import Epigraphs, NlFile
from alrel.model.nl.functions import CompiledFunctions, room_for_entries
from alrel.model.problem import Guess
from alrel.options import Settings
from alrel.reformulation.base import Places, Reformulation
from alrel.runtime.arrays import ROUNDING, Indices, Mask, Pattern, Vector, clip
from alrel.runtime.lazy import cached

SLOPES = {"min": -1.0, "norm": 2.0}  # of an active piece by its t, for the kinds of term where that is not 1


class EpigraphSettings(Settings):
    rounding: float = 1e-12  # by this share, the branches of an `if` may miss each other
    tie: float = 1e-6  # of their terms: pieces that are so close share a term's multiplier in a warm start
    deepest: int = 10  # nesting of terms, for a warm start
    cone_margin: float = 0.1  # a cold start lies this share above a norm


SETTINGS = EpigraphSettings.default


class Compiled(NamedTuple):
    """The compiled functions, which a re-solve keeps as long as the same terms have the same signs."""

    epigraphs: Epigraphs
    file: NlFile
    jacobian_pattern: Pattern
    liftings: list[Any]


def with_epigraphs(problem: CompiledFunctions, maximize: bool, takes_all: bool) -> "WithEpigraphs | None":
    """Gives a hidden variable to each term that the model pushes one way, or to every term.

    It returns None if there is no such term, or if taking all terms adds none.
    """
    graph = problem.expressions_with_kinks()
    if graph is None:
        return None
    lower, upper = problem.constraint_lower.copy(), problem.constraint_upper.copy()
    lower[problem.complementary_constraints] = upper[problem.complementary_constraints] = 0.0
    found = graph.epigraphs(problem.lower, problem.upper, lower, upper, maximize, takes_all, SETTINGS.rounding)
    if not len(found.owners) or (takes_all and found.are_exact.all()):
        return None
    kept = problem.reformulations.get(takes_all)
    if not (kept and found.has_functions_of(kept.epigraphs)):
        with room_for_entries() as most:
            file = NlFile(graph, found, most)
        kept = Compiled(found, file, file.jacobian_pattern(), [])
        problem.reformulations[takes_all] = kept
    return WithEpigraphs(problem, kept._replace(epigraphs=found))


class WithEpigraphs(CompiledFunctions, Reformulation):
    original: CompiledFunctions

    def __init__(self, original: CompiledFunctions, compiled: Compiled) -> None:
        self.epigraphs, self.file, self.jacobian_pattern, self.liftings = compiled
        counts = self.epigraphs.row_counts
        variables = Places.appending(len(original.lower), len(counts))
        constraints = Places.appending(len(original.constraint_lower), int(counts.sum()))
        super().__init__(original, variables, constraints)
        self.kinds = self.epigraphs.kinds
        self.is_exact = self.epigraphs.are_exact > 0
        self.is_norm = counts == 1
        self.first_pieces = np.cumsum(counts) - counts  # the pieces of a term stand together
        self.term_of = np.repeat(np.arange(len(counts)), counts)
        self.set_bounds(of_variables=(self.epigraphs.lower, np.inf), of_constraints=(0.0, np.inf))
        self.start_from(original.guess)

    def forward(self, guess: Guess) -> Guess:
        x = self.on_graphs(guess.x)
        bound_duals = None if guess.bound_duals is None else self.variables.joined(guess.bound_duals, 0.0)
        if guess.duals is not None:
            return Guess(x, self.completed(x, guess.duals), bound_duals)
        x[self.variables.hidden[self.is_norm]] *= 1 + SETTINGS.cone_margin
        return Guess(x, None, bound_duals)

    def terms_at(self, x: Vector) -> Vector:
        """Returns each term's value at the original's x, or zero where it is undefined."""
        graph = self.original.expressions_with_kinks()
        assert graph
        terms = graph.terms(self.epigraphs, clip(x, self.original.lower, self.original.upper))
        return np.where(np.isfinite(terms), terms, 0.0)

    def on_graphs(self, x: Vector) -> Vector:
        """Returns the original's x, with each hidden variable at the value of its term."""
        return self.variables.joined(x, self.terms_at(x))

    def gaps(self, x: Vector) -> tuple[Vector, Vector]:
        """Returns how far each piece falls short of its hidden variable, and what that should be measured against."""
        x = clip(x, self.lower, self.upper)
        pieces = self.constraints.hidden
        terms = self.constraint_terms(x, pieces)
        sizes = np.minimum(terms, 1.0) + ROUNDING / SETTINGS.tie * terms
        return np.nan_to_num(self.values(x)[1][pieces]), sizes

    def by_term(self, operation: np.ufunc, of_pieces: Vector) -> Vector:
        return operation.reduceat(of_pieces, self.first_pieces)

    def first_of(self, is_chosen: Mask) -> Indices:
        """Returns each term's first chosen piece. Every term must have one."""
        count = len(is_chosen)
        return self.by_term(np.minimum, np.where(is_chosen, np.arange(count), count))

    def completed(self, x: Vector, duals: Vector) -> Vector:
        """Adds duals for the largest pieces to the original's, which make the Lagrangian stationary in each t."""
        gaps, sizes = self.gaps(x)
        is_largest = gaps <= self.by_term(np.minimum, gaps)[self.term_of] + SETTINGS.tie * sizes
        gradient, jacobian = self.derivatives(clip(x, self.lower, self.upper))
        gradient = np.nan_to_num(gradient, posinf=0.0)
        jacobian = np.nan_to_num(jacobian, posinf=0.0)
        slopes = self.by_term(np.add, is_largest * self._slopes)  # of those pieces together, by their t
        duals = self.constraints.joined(duals, 0.0)
        for _ in range(SETTINGS.deepest):
            residuals = (gradient - self.transposed_jacobian_times(jacobian, duals))[self.variables.hidden]
            duals[self.constraints.hidden] += is_largest * (residuals / slopes)[self.term_of]
        return np.nan_to_num(duals, posinf=0.0, neginf=0.0)

    @cached
    def _slopes(self) -> Vector:
        return np.array([SLOPES.get(kind, 1.0) for kind in self.kinds])[self.term_of]

    def hidden_variable_name(self, index: int) -> str:
        return f"{self.kinds[index]}(...) in {self.original.function_name(int(self.epigraphs.owners[index]))}"

    def hidden_constraint_name(self, index: int) -> str:
        return self.hidden_variable_name(self.term_of[index])
