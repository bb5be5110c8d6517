"""Which smooth problems stand in for a model with nonsmooth terms. docs/nonsmooth.md has the method."""

from collections import Counter

import numpy as np

from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.model.nl.problem import NlProblem
from alrel.options import Settings
from alrel.reformulation.epigraphs import WithEpigraphs, with_epigraphs
from alrel.result import Status
from alrel.run.attempt import Outcome
from alrel.run.checks import CheckSettings, KinkCheck
from alrel.runtime.arrays import Mask
from alrel.runtime.lazy import cached
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Solution
from alrel.schedule.formulation import Formulation
from alrel.schedule.sides import Sides


class ConeSettings(Settings):
    """A cone's boundary bends away from the steps, unseen by the predictor. So mu falls evenly, and later."""

    decrease: float = 10
    tolerance: float = 3


class Kinks:
    def __init__(self, model: NlProblem, context: Context) -> None:
        self.model = model
        self.context = context
        self.maximize = context.answers.sense < 0
        self.exact = exact = with_epigraphs(model, self.maximize, takes_all=False)
        if exact:
            terms = count_terms(exact, exact.is_exact)
            context.journal.note(f"Reformulated exactly, with a hidden variable for each: {terms}.")

    @cached
    def every(self) -> WithEpigraphs | None:
        """The model with a hidden variable for every term, if that is more than `exact` has."""
        return with_epigraphs(self.model, self.maximize, takes_all=True)

    def formulation(self, is_watched: bool) -> Formulation:
        """Leaves the terms that the model does not push one way as they are written. Steps may be watched for those."""
        settings = CheckSettings.of(self.context.options)
        check = KinkCheck(self.model.start, lambda: self.every, settings) if is_watched else None
        return Formulation(self.exact or self.model, self._context_for(self.exact), check)

    def may_explain(self, failed: Outcome) -> bool:
        """Tells whether a kink may have stopped the first attempt. No retry would get past that."""
        return failed.status is Status.STALLED and not failed.has_diverged and self.every is not None

    def after_stall(self, formulation: Formulation) -> Plan[Answer | None]:
        every, journal = self.every, self.context.journal
        assert every
        stalled = formulation.answer_of(formulation.first_outcome)
        terms = count_terms(every, ~every.is_exact)
        journal.note(f"No further progress. Choosing a side for each other term: {terms}.")
        answer = yield from Sides(every, self._context_for(every)).from_stall(stalled.point)
        if answer is None:
            journal.note("That has led to no solution. Starting anew.")
        return answer

    def at_solution(self, answer: Answer) -> Plan[Answer | None]:
        """Returns a better solution on another side of the kinks that this one lies on, if there is one."""
        is_optimal = isinstance(answer.evidence, Solution) and answer.evidence.is_optimal
        if not (is_optimal and self._has_choice() and self.every):
            return None
        return (yield from Sides(self.every, self._context_for(self.every)).from_solution(answer.point))

    def _has_choice(self) -> bool:
        model = self.model
        equations = np.count_nonzero(model.constraint_lower == model.constraint_upper)
        return bool(np.count_nonzero(model.lower < model.upper) > equations) and model.degrees()[0] > 0

    def _context_for(self, problem: WithEpigraphs | None) -> Context:
        if problem is None or not problem.is_norm.any():
            return self.context
        options = self.context.options
        cones = ConeSettings.of(options)
        options = BarrierSettings.replaced(options, power=1.0, decrease=cones.decrease, tolerance=cones.tolerance)
        return self.context._replace(options=InteriorSettings.replaced(options, has_predictor=False))


def count_terms(problem: WithEpigraphs, is_chosen: Mask) -> str:
    counts = Counter(kind for kind, is_counted in zip(problem.kinds, is_chosen.tolist()) if is_counted)
    return ", ".join(f"{count} {kind}" for kind, count in counts.items())
