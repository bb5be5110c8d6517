"""What a solve may try after its cold attempt has failed, and what that may cost."""

from enum import Enum, auto
from itertools import cycle
from typing import NamedTuple

from alrel.iteration import Candidate
from alrel.model.nl.definitions import lacks_starts, second_start
from alrel.multipliers.penalty import first_penalty
from alrel.options import Options, Settings
from alrel.result import Status
from alrel.run.attempt import Attempt, Outcome
from alrel.run.parts import completed, inner_solver, placed
from alrel.runtime.arrays import Vector
from alrel.scaling.scales import with_function_scales
from alrel.schedule.acceptance import without_multipliers
from alrel.schedule.conflict.certificates import Confidence
from alrel.schedule.context import Plan
from alrel.schedule.divergence import Divergence
from alrel.schedule.first import with_check_for_conflict
from alrel.schedule.formulation import Formulation
from alrel.schedule.starts import least_violating, perturbed, repair_start


class When(Enum):
    UNDECIDED = auto()  # there is neither a feasible point nor a certificate
    IN_CONFLICT = auto()  # there is a local certificate, and no feasible point
    INFEASIBLE = auto()  # there is no feasible point
    FEASIBLE = auto()
    STARTS_ARE_MISSING = auto()  # and there is no certificate
    SCALES_DIFFER = auto()  # the two choices of scales do
    NEWTON_FAILS = auto()  # there is a feasible point, and the user has left the inner solver to alrel
    ALWAYS = auto()


class Kind(Enum):
    SEARCH = auto()  # for a feasible point or a certificate, without the objective
    SOLVE = auto()
    REFILL = auto()  # solve with the missing starts filled in another way, in scales that suit those
    BEST = auto()  # solve from the best feasible point
    GRADIENT = auto()  # solve without second derivatives, which a kink misleads


class Retry(NamedTuple):
    when: When
    kind: Kind
    description: str
    radius: float = 0.0  # by which the start is perturbed, relative to each variable's scale
    is_near_best: bool = False  # that is done to the least infeasible point, and not to the start
    rescales: bool = False  # the variables get the scales that the first attempt did not choose


class RetrySettings(Settings):
    retries: tuple[Retry, ...] = (  # each time, the first that applies and has not been tried
        Retry(When.FEASIBLE, Kind.BEST, "again from the best feasible point"),
        Retry(When.STARTS_ARE_MISSING, Kind.REFILL, "other values for the variables without a start"),
        Retry(When.UNDECIDED, Kind.SEARCH, "to find a feasible point"),
        Retry(When.IN_CONFLICT, Kind.SEARCH, "to find a feasible point from another start", 1.0),
        Retry(When.SCALES_DIFFER, Kind.SOLVE, "other scales for the variables", rescales=True),
        Retry(When.INFEASIBLE, Kind.SEARCH, "to find a feasible point from a distant start", 10.0),
        Retry(When.ALWAYS, Kind.SOLVE, "another start", 1.0),
        Retry(When.IN_CONFLICT, Kind.SEARCH, "to find a feasible point near the best so far", 1.0, is_near_best=True),
        Retry(When.NEWTON_FAILS, Kind.GRADIENT, "inner=asa"),
    )
    # By falling confidence that the model is infeasible, in multiples of the first attempt's iterations:
    # no retry begins once those before it have taken so many.
    budgets: tuple[float, ...] = (0, 0.4, 6, 25, 25)
    push: float = 1e-5  # mu_init and bound_push, for a start that should be kept
    most_retries: int = 50  # one that ends where it starts spends no iteration
    least_first: int = 80  # iterations that a first attempt counts for
    least_retry: int = 800  # and that a retry may take


class Retries:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.options = options = formulation.options
        self.settings = RetrySettings.of(options)
        self.best = formulation.best
        self.certificates = formulation.certificates
        self.untried = [each for each in self.settings.retries if options.retry or each.kind is Kind.SEARCH]
        self.further_searches = cycle(
            each for each in self.settings.retries if each.kind is Kind.SEARCH and each.radius
        )
        self.first_iteration: int | None = None  # of the first retry
        self.last_reason = ""
        self.ends: list[Candidate] = []  # of the failed attempts, but for those that have diverged
        self.divergence = Divergence(formulation)
        self.passed_over: Candidate | None = None  # a solution that is worse than a feasible point
        self._remember(formulation.first_outcome)

    def within_budget(self) -> Plan[Outcome | None]:
        """Retries until one settles the problem, none applies, or they have cost too much."""
        settings, counts = self.settings, self.formulation.journal.counts
        if self.first_iteration is None:
            self.first_iteration = counts.iterations
        unit = max(self.formulation.first_iterations, settings.least_first)
        budgets = dict(zip(Confidence, settings.budgets))
        for _ in range(settings.most_retries):
            if counts.iterations - self.first_iteration >= budgets[self.certificates.confidence] * unit:
                break
            retry = self._next_retry()
            if retry is None:
                break
            if outcome := (yield from self._try(retry)):
                return outcome
        return None

    def announce(self, description: str) -> None:
        because = f"Stopped because {self.last_reason}. " if self.last_reason else ""
        self.formulation.journal.note(f"{because}Trying {description}.")
        self.last_reason = ""

    def _next_retry(self) -> Retry | None:
        if retry := next(filter(self._applies, self.untried), None):
            self.untried.remove(retry)
        elif self.certificates.scatter:
            retry = next(self.further_searches, None)
        return retry

    def _applies(self, retry: Retry) -> bool:
        options, is_feasible = self.options, self.best.has_feasible_point
        match retry.when:
            case When.UNDECIDED:
                return not is_feasible and not self.certificates.found
            case When.IN_CONFLICT:
                return not is_feasible and bool(self.certificates.found)
            case When.INFEASIBLE:
                return not is_feasible
            case When.FEASIBLE:
                return is_feasible
            case When.STARTS_ARE_MISSING:
                return not self.certificates.found and lacks_starts(self.formulation.chain.model)
            case When.SCALES_DIFFER:
                return bool(self.formulation.decades_between_scales().any())
            case When.NEWTON_FAILS:
                return is_feasible and options.inner == "newton" and "inner" not in options.given
            case When.ALWAYS:
                return True

    def _try(self, retry: Retry) -> Plan[Outcome | None]:
        """Returns an outcome only if it settles the problem."""
        formulation = self.formulation
        self.announce(retry.description)
        base = formulation.other_base if retry.rescales else formulation.base
        options = self._options_of(retry)
        most_iterations = max(formulation.first_iterations, self.settings.least_retry)
        x = self._start_of(retry)
        if retry.kind is Kind.REFILL:
            base = formulation.base_for(x)
        inside = placed(base, base.scaled_x(x), options)
        start = base.differentiated(inside)
        if start is None and (start := repair_start(base, inside, options)):
            x = base.original_x(start.x)
        if retry.kind is Kind.SEARCH:
            yield from self.certificates.seek_feasibility(x, most_iterations)
            return None

        problem = with_function_scales(base, start, options) if start else formulation.first.problem
        attempt = Attempt(problem, options, x, self.best, most_iterations=most_iterations)
        outcome = yield from with_check_for_conflict(formulation, attempt)
        self._remember(outcome)
        if outcome.solution and self.best.knows_better(outcome.solution):
            self._pass_over(outcome.solution)
            return None
        if outcome.solution or outcome.status is Status.UNBOUNDED:
            return outcome
        return without_multipliers(outcome, self.best) or (yield from self.divergence.verdict())

    def _pass_over(self, solution: Candidate) -> None:
        if not self.passed_over:  # the better point is next, even if it has had its turn
            from_best = [each for each in self.settings.retries if each.kind is Kind.BEST]
            self.untried = from_best + [each for each in self.untried if each not in from_best]
        self.passed_over = solution
        self.last_reason = "that solution is worse than a feasible point seen before"

    def _start_of(self, retry: Retry) -> Vector:
        formulation, base = self.formulation, self.formulation.base
        best = self.best.strictly_feasible if self.passed_over else self.best.overall
        if best and (retry.kind is Kind.BEST or retry.when is When.UNDECIDED):
            return best.x
        if retry.kind is Kind.REFILL:
            return formulation.chain.forward(second_start(formulation.chain.model, self.options.bound_push))
        if retry.radius:
            draw = least_violating if retry.kind is Kind.SEARCH else perturbed
            seed = formulation.journal.counts.attempts
            center = base.scaled_x(best.x) if best and retry.is_near_best else formulation.start.x
            return base.original_x(draw(base, center, retry.radius, seed))
        return base.original_x(base.clip(base.scaled_x(base.original.start)))

    def _options_of(self, retry: Retry) -> Options:
        options, formulation = self.options, self.formulation
        if retry.kind is Kind.GRADIENT:
            return completed(options.but(inner="asa", penalty_init=None, penalty_growth=None))
        if retry.kind is Kind.BEST and self.passed_over:  # which a usual barrier and penalty would lead back to
            traits, push = inner_solver(options.inner).traits, self.settings.push
            usual = first_penalty(formulation.first.problem, formulation.start, traits, options)
            return options.but(penalty_init=max(traits.hard_penalty, usual), mu_init=push, bound_push=push)
        return options

    def _remember(self, outcome: Outcome) -> None:
        self.last_reason = outcome.reason
        self.divergence.add(outcome)
        if outcome.candidate and not outcome.has_diverged:
            self.ends.append(outcome.candidate)
