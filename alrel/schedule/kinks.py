"""Which smooth problems stand in for a model with nonsmooth terms. docs/nonsmooth.md has the method."""

from collections import Counter

from alrel.challenge.regularity import is_determined
from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.model.nl.functions import CompiledFunctions
from alrel.options import Settings
from alrel.reformulation.branches import WithBranches, with_branches
from alrel.reformulation.epigraphs import WithEpigraphs, with_epigraphs
from alrel.result import Status
from alrel.run.checks import CheckSettings, KinkCheck
from alrel.run.stop import LEVELLED
from alrel.runtime.arrays import Mask
from alrel.runtime.lazy import cached
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Stall
from alrel.schedule.formulation import Formulation
from alrel.schedule.sides import Sides, SideSettings, rests_on_hidden_slack
from alrel.schedule.smooth import DIFFERENT_FUNCTIONS


class ConeSettings(Settings):
    """A cone's boundary bends away from the steps, unseen by the predictor. So mu falls evenly, and later."""

    decrease: float = 10
    tolerance: float = 3


class Kinks:
    def __init__(self, model: CompiledFunctions, context: Context) -> None:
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

    @cached
    def branches(self) -> WithBranches | None:
        return with_branches(self.model)

    def formulation(self, is_watched: bool) -> Formulation:
        """Leaves the terms that the model does not push one way as they are written. Steps may be watched for those."""
        settings = CheckSettings.of(self.context.options)
        check = KinkCheck(self.model, lambda: self.every, settings) if is_watched else None
        return Formulation(self.exact or self.model, self._context_for(self.exact), check)

    def may_explain(self, failed: Formulation) -> bool:
        """Tells whether a kink or a jump may have stopped the first attempt. No retry would get past that."""
        outcome = failed.first_outcome
        if outcome.has_diverged or outcome.reason == LEVELLED.reason or not (self.every or self.branches):
            return False
        if outcome.status is Status.STALLED or self.every is None:
            return True
        return self._sides(self.every, failed.answer_of(outcome)).starts_on_kinks()  # a conflict knows only one side

    def after_failure(self, formulation: Formulation) -> Plan[Answer | None]:
        """Seeks an answer on the sides of the kinks, if one may have stopped the first attempt."""
        every, journal = self.every, self.context.journal
        assert every
        stalled = formulation.answer_of(formulation.first_outcome)
        terms = count_terms(every, ~every.is_exact)
        journal.note(f"No further progress. Choosing a side for each other term: {terms}.")
        answer = yield from self._sides(every, stalled).from_stall()
        if answer is None:
            journal.note("That has led to no solution. Starting anew.")
        return answer

    def at_solution(self, answer: Answer) -> Plan[Answer]:
        """Puts the hidden variables on their terms, and tries the other sides of the kinks that the point lies on."""
        if self.exact and rests_on_hidden_slack(answer, self.exact, SideSettings.of(self.context.options)):
            self.context.journal.note("Some hidden variables have left their terms. Holding them there.")
            held = yield from self._sides(self.every or self.exact, answer).from_own_sides()
            return held or answer._replace(evidence=Stall(DIFFERENT_FUNCTIONS))
        if self._has_choice(answer) and self.every:
            return (yield from self._sides(self.every, answer).from_solution()) or answer
        return answer

    def marked(self, answer: Answer) -> Answer:
        """Adds which variables feed the kinks that a solution lies on."""
        if not (self._has_choice(answer) and self.every):
            return answer
        sides = self._sides(self.every, answer)
        return answer._replace(at_kinks=sides.variables_at_kinks()) if sides.starts_on_kinks() else answer

    @staticmethod
    def _has_choice(answer: Answer) -> bool:
        return bool(answer.test and answer.test.problem.has_objective and not is_determined(answer.test))

    def _sides(self, problem: WithEpigraphs, origin: Answer) -> Sides:
        return Sides(problem, self._context_for(problem), origin)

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
