"""The model with a hidden variable t for each nonsmooth term. native/nonsmooth/epigraphs.hpp has t's constraints."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from alrel._native import Epigraphs, NlFile
from alrel.model.nl.functions import CompiledFunctions, room_for_entries
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Failure
from alrel.options import Settings
from alrel.reformulation.base import Extended
from alrel.runtime.arrays import ROUNDING, Indices, Mask, Pattern, Vector, clip
from alrel.runtime.lazy import cached


class EpigraphSettings(Settings):
    rounding: float = 1e-12  # by this share, the branches of an `if` may miss each other
    tie: float = 1e-6  # of their terms: pieces that are so close share a term's multiplier in a warm start
    deepest: int = 10  # nesting of terms, for a warm start
    cone_margin: float = 0.1  # a cold start lies this share above a norm


SETTINGS = EpigraphSettings.default


class Compiled(NamedTuple):
    """What a re-solve keeps, as long as the same terms have the same signs."""

    epigraphs: Epigraphs
    file: NlFile
    jacobian_pattern: Pattern
    liftings: list[Any]


def with_epigraphs(problem: NlProblem, maximize: bool, takes_all: bool) -> "WithEpigraphs | None":
    """None if no term needs one. Without `takes_all`, only for the terms that the model pushes one way."""
    if (graph := problem.expressions_with_kinks()) is None:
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
        kept = problem.reformulations[takes_all] = Compiled(found, file, file.jacobian_pattern(), [])
    return WithEpigraphs(problem, kept._replace(epigraphs=found))


class WithEpigraphs(CompiledFunctions, Extended):
    original: NlProblem

    def __init__(self, original: NlProblem, compiled: Compiled) -> None:
        self.epigraphs, self.file, self.jacobian_pattern, self.liftings = compiled
        counts, self.owners, self.kinds = self.epigraphs.row_counts, self.epigraphs.owners, self.epigraphs.kinds
        super().__init__(original, len(counts), int(counts.sum()), is_hidden=True)
        self.is_exact, self.is_norm = self.epigraphs.are_exact > 0, counts == 1
        # A piece is one of the hidden constraints. Those of a term stand together.
        self.first_pieces, self.term_of = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        self.lower = np.r_[original.lower, self.epigraphs.lower]
        self.upper = np.r_[original.upper, np.full(len(counts), np.inf)]
        self.constraint_lower = np.r_[original.constraint_lower, np.zeros(self.more_constraints)]
        self.constraint_upper = np.r_[original.constraint_upper, np.full(self.more_constraints, np.inf)]
        self.complementary_constraints = original.complementary_constraints
        self.complementary_variables = original.complementary_variables
        self.start_from(original.start, original.start_duals)
        if original.start_bound_duals is not None:
            self.start_bound_duals = np.r_[original.start_bound_duals, np.zeros(len(counts))]

    def start_from(self, x: Vector, duals: Vector | None) -> None:
        """Both are the original's."""
        self.start = self.on_graphs(x)
        self.start_duals = None if duals is None else self.completed(self.start, duals)
        if duals is None:
            self.start[self.n :][self.is_norm] *= 1 + SETTINGS.cone_margin

    def on_graphs(self, x: Vector) -> Vector:
        """The original's x, with each hidden variable at the value of its term."""
        graph, original = self.original.expressions_with_kinks(), self.original
        assert graph
        terms = graph.terms(self.epigraphs, clip(x, original.lower, original.upper))
        return np.r_[x, np.where(np.isfinite(terms), terms, 0.0)]

    def gaps(self, x: Vector) -> tuple[Vector, Vector]:
        """How far each piece falls short of its hidden variable, and what that should be measured against."""
        x, pieces = clip(x, self.lower, self.upper), np.arange(self.m, len(self.constraint_lower))
        terms = self.constraint_terms(x, pieces)
        return np.nan_to_num(self.values(x)[1][self.m :]), np.minimum(terms, 1.0) + ROUNDING / SETTINGS.tie * terms

    def by_term(self, operation: np.ufunc, of_pieces: Vector) -> Vector:
        return operation.reduceat(of_pieces, self.first_pieces)

    def first_of(self, is_chosen: Mask) -> Indices:
        """For each term, the first chosen piece. It must have one."""
        return self.by_term(np.minimum, np.where(is_chosen, np.arange(len(is_chosen)), len(is_chosen)))

    def completed(self, x: Vector, duals: Vector) -> Vector:
        """The original's duals, and those for the largest pieces that make the Lagrangian stationary in each t."""
        gaps, sizes = self.gaps(x)
        is_largest = gaps <= self.by_term(np.minimum, gaps)[self.term_of] + SETTINGS.tie * sizes
        gradient, jacobian = (
            np.nan_to_num(each, posinf=0.0) for each in self.derivatives(clip(x, self.lower, self.upper))
        )
        slopes = self.by_term(np.add, is_largest * self._slopes)  # of those pieces together, by their t
        duals = np.r_[duals, np.zeros(self.more_constraints)]
        for _ in range(SETTINGS.deepest):
            residuals = (gradient - self.transposed_jacobian_times(jacobian, duals))[self.n :]
            duals[self.m :] += is_largest * (residuals / slopes)[self.term_of]
        return np.nan_to_num(duals, posinf=0.0, neginf=0.0)

    @cached
    def _slopes(self) -> Vector:
        """Of each piece's constraint by its t, where it is active."""
        return np.array([{"min": -1.0, "norm": 2.0}.get(kind, 1.0) for kind in self.kinds])[self.term_of]

    def describe(self, is_chosen: Mask) -> str:
        counts = Counter(kind for kind, each in zip(self.kinds, is_chosen.tolist()) if each)
        return ", ".join(f"{count} {kind}" for kind, count in counts.items())

    def variable_name(self, index: int) -> str:
        return self.original.variable_name(index) if index < self.n else self._term_name(index - self.n)

    def constraint_name(self, index: int) -> str:
        return self.original.constraint_name(index) if index < self.m else self._term_name(self.term_of[index - self.m])

    def _term_name(self, term: int) -> str:
        owner = int(self.owners[term])
        return (
            f"{self.kinds[term]}(...) in {self.original.constraint_name(owner) if owner < self.m else 'the objective'}"
        )

    def failure(self, x: Vector, constraint: int | None) -> Failure | None:
        if constraint is not None and constraint >= self.m:
            owner = int(self.owners[self.term_of[constraint - self.m]])
            constraint = owner if owner < self.m else None
        return self.original.failure(x[: self.n], constraint)
