"""What a solve does after its first attempt has failed: the retries, and then a verdict on the model."""

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.unbounded import ray_along, unbounded_direction
from alrel.multipliers.penalty import first_penalty
from alrel.options import Options
from alrel.result import SOLVED, Status
from alrel.run.loop import Attempt, Outcome, run_attempt
from alrel.run.parts import completed, inner_solver, placed
from alrel.run.progress import Progress
from alrel.runtime.arrays import Vector
from alrel.runtime.lazy import cached
from alrel.scaling.feasibility import assess, relative_violation
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.scaling.scales import with_function_scales, with_scales_for
from alrel.scaling.variable_scales import EstimateSettings
from alrel.schedule.acceptance import in_stated_units, without_multipliers
from alrel.schedule.conflict.certificates import Certificates, Confidence
from alrel.schedule.conflict.variants import solve_apart
from alrel.schedule.conflict.verdict import Verdict
from alrel.schedule.divergence import Divergence
from alrel.schedule.retries import Kind, Retry, RetrySettings, When
from alrel.schedule.starts import least_violating, perturbed, repair_start


class Recovery:
    def __init__(self, base: ScaledProblem, progress: Progress, first: Attempt, start: Point) -> None:
        """`base` has only its variables scaled, and `start` is the first attempt's in it."""
        self.base, self.progress, self.options = base, progress, progress.options
        self.first, self.start, self.settings = first, start, RetrySettings.of(self.options)
        self.certificates = Certificates(base, first, progress, self._are_scales_in_doubt)
        self.untried = [each for each in self.settings.retries if self.options.retry or each.kind is Kind.SEARCH]
        self.last_reason = ""
        self.ends: list[Candidate] = []  # of the failed attempts, but for those that have diverged
        self.divergence = Divergence(base, start, self.certificates)
        self.passed_over: Candidate | None = None  # a solution that is worse than a feasible point

    def run(self, failed: Outcome, iterations: int) -> Outcome:
        """`iterations` are those of the first attempt."""
        if failed.status is Status.UNBOUNDED:
            return failed
        if solution := without_multipliers(failed, self.progress):
            return solution
        self._remember(failed)
        is_linear = self.base.layout.degrees[1] <= 1
        if verdict := (is_linear and self._judge_linear_constraints()) or self.divergence.verdict():
            return verdict
        counts, unit = self.progress.counts, max(iterations, self.settings.least_first)
        before, budgets = counts.iterations, dict(zip(Confidence, self.settings.budgets))

        def retry_within_budget() -> Outcome | None:
            for _ in range(self.settings.most_retries):
                self.progress.limits.enforce()
                is_spent = counts.iterations - before >= budgets[self.certificates.confidence] * unit
                if is_spent or self.progress.is_over or (retry := self._next_retry()) is None:
                    break
                if outcome := self._try(retry, max(iterations, self.settings.least_retry)):
                    return outcome
            return None

        outcome = retry_within_budget()
        if outcome is None and not self.progress.has_feasible_point:
            outcome = self._judge_conflict() or retry_within_budget()  # the verdict's searches may find such a point
        return outcome or self._judge_narrow_conflict() or in_stated_units(self.progress) or self._give_up()

    @cached
    def other_base(self) -> ScaledProblem:
        unscaled = self.base.with_scales(self.base.scales._replace(variables=None))
        return with_scales_for(unscaled, self.base.original.start, self.options, is_second=True)

    def _are_scales_in_doubt(self) -> bool:
        return bool(self._scales_apart().mean() > EstimateSettings.default.sensible)

    def _scales_apart(self) -> Vector:
        """In decades."""
        return abs(np.log10(self.other_base.variable_scales / self.base.variable_scales))

    def _next_retry(self) -> Retry | None:
        if retry := next(filter(self._applies, self.untried), None):
            self.untried.remove(retry)
        elif self.certificates.confidence is Confidence.LOW:  # each search may find another minimum of the violation
            retry = next((each for each in self.settings.retries if each.when is When.INFEASIBLE), None)
        return retry

    def _applies(self, retry: Retry) -> bool:
        is_feasible, has_certificate = self.progress.has_feasible_point, bool(self.certificates.found)
        if retry.kind is Kind.SOLVE and self._keep_ending_alike():
            return False
        return {
            When.CLUELESS: not is_feasible and not has_certificate,
            When.IN_CONFLICT: not is_feasible and has_certificate,
            When.INFEASIBLE: not is_feasible,
            When.FEASIBLE: is_feasible,
            When.SCALES_DIFFER: retry.rescales and bool(self._scales_apart().any()),
            When.CONSTRAINED: self.base.m > 0 and self.options.inner == "newton" and not self.options.penalty_init,
            When.NEWTON_FAILS: is_feasible and self.options.inner == "newton" and "inner" not in self.options.given,
            When.ALWAYS: True,
        }[retry.when]

    def _keep_ending_alike(self) -> bool:
        """At a feasible point. Another start will then lead there too."""
        if not self.ends or relative_violation(*self.ends[-1][:2]) > self.progress.feasibility_tol:
            return False
        problem, point, _ = self.ends[-1]
        near = self.settings.same_point * np.maximum(abs(point.x), 1.0)
        is_same = [(abs(problem.scaled_x(end.x) - point.x) <= near).all() for end in self.ends]
        return sum(is_same) >= self.settings.most_same_ends

    def _try(self, retry: Retry, most_iterations: int) -> Outcome | None:
        """The solve's outcome, if this retry settles it."""
        self._note(retry.description)
        base = self.other_base if retry.rescales else self.base
        options = self._options_of(retry)
        x = self._start_of(retry)
        inside = placed(base, base.scaled_x(x), options)
        if (start := base.differentiated(inside)) is None and (start := repair_start(base, inside, options)):
            x = base.original_x(start.x)
        if retry.kind is Kind.SEARCH:
            self.certificates.seek_feasibility(x, most_iterations)
            return None
        problem = with_function_scales(base, start, options) if start else self.first.problem
        attempt = Attempt(problem, options, x, most_iterations=most_iterations, diagnose=self.certificates.diagnose)
        outcome = run_attempt(attempt, self.progress)
        self._remember(outcome)
        if outcome.status in SOLVED and outcome.candidate and self.progress.knows_better(outcome.candidate):
            if not self.passed_over:  # the better point is next, even if it has had its turn
                holds = [each for each in self.settings.retries if each.kind is Kind.HOLD]
                self.untried = holds + [each for each in self.untried if each not in holds]
            self.passed_over = outcome.candidate
            self.last_reason = "that solution is worse than a feasible point seen before"
            return None
        if outcome.status in (*SOLVED, Status.UNBOUNDED):
            return outcome
        return without_multipliers(outcome, self.progress) or self.divergence.verdict()

    def _start_of(self, retry: Retry) -> Vector:
        base, progress = self.base, self.progress
        if retry.kind is Kind.HOLD and (best := progress.best_feasible if self.passed_over else progress.best):
            return best.x
        if retry.radius:
            draw = least_violating if retry.kind is Kind.SEARCH else perturbed
            return base.original_x(draw(base, self.start.x, retry.radius, progress.counts.attempts))
        return base.original_x(base.clip(base.scaled_x(base.original.start)))

    def _options_of(self, retry: Retry) -> Options:
        if retry.kind is Kind.GRADIENT:
            return completed(self.options.but(inner="asa", penalty_init=None, penalty_growth=None))
        if retry.kind is Kind.HOLD:
            inner = inner_solver(self.options.inner)
            traits = inner.traits
            penalty = max(traits.hard_penalty, first_penalty(self.first.problem, self.start, traits, self.options))
            return self.options.but(penalty_init=penalty, mu_init=self.settings.push, bound_push=self.settings.push)
        return self.options.but(penalty_init=retry.penalty) if retry.penalty else self.options

    def _remember(self, outcome: Outcome) -> None:
        self.last_reason = outcome.reason
        self.divergence.add(outcome)
        if outcome.candidate and not outcome.has_diverged:
            self.ends.append(outcome.candidate)

    def _note(self, description: str) -> None:
        because = f"Stopped because {self.last_reason}. " if self.last_reason else ""
        self.progress.note(f"{because}Trying {description}.")
        self.last_reason = ""

    def _judge_linear_constraints(self) -> Outcome | None:
        """One search settles feasibility. With a quadratic objective, another settles boundedness."""
        is_quadratic = self.base.layout.is_quadratic_program
        direction = self.divergence.direction if is_quadratic else None
        if is_quadratic and direction is None:
            problem = self.first.problem
            start = problem.convert(self.start, self.base)
            direction = unbounded_direction(problem, start, lambda program: solve_apart(program, self.progress))
            if direction is None and (diverged := self.divergence.ends):
                direction = ray_along(problem, start, problem.scaled_x(diverged[-1].x) - start.x)
        if self.progress.has_feasible_point and direction is None:
            return None
        if direction is not None:
            self.progress.forget_best()  # a point near the start is more use than one far out
        if self.certificates.confidence is not Confidence.CERTAIN:
            self._note("to find a feasible point")
            if self.certificates.seek_feasibility(self.first.x):
                return None if direction is None else Outcome(Status.UNBOUNDED, self.progress.best, direction=direction)
        return self._judge_conflict(direction)

    def _judge_conflict(self, direction: Vector | None = None) -> Outcome | None:
        return Verdict(self.certificates, self.ends).reach(direction)

    def _judge_narrow_conflict(self) -> Outcome | None:
        """Constraints that miss each other by less than acceptable_tol have passed for feasible so far."""
        progress = self.progress
        if progress.best is None or progress.best_feasible or not progress.has_feasible_point:
            return None
        progress.note("The constraints were only nearly met. Checking whether they are in conflict.")
        certificates = Certificates(self.base, self.first, progress.strict(), self._are_scales_in_doubt)
        certificates.seek_feasibility(progress.best.x)
        is_certain = certificates.confidence is Confidence.CERTAIN
        return Verdict(certificates, self.ends).reach() if is_certain else None

    def _give_up(self) -> Outcome:
        reason = self.last_reason or "no feasible point was found"
        if self.passed_over:
            reason += f". A local optimum has the worse objective {self.passed_over.point.original_objective:.9g}"
        return Outcome(Status.STALLED, self._best_or_start(), reason)

    def _best_or_start(self) -> Candidate | None:
        """The attempts rank violations in their own scales, and begin inside the bounds. The user sees neither."""
        base, best, progress = self.base, self.progress.best, self.progress
        start = base.probe(base.clip(base.scaled_x(base.original.start)))
        if best is None or progress.is_over or not start.is_finite:
            return best
        if progress.has_feasible_point:
            is_better = progress.rank(base, start) < progress.best_rank
        else:
            is_better = assess(base, start).original_violation < assess(*best[:2]).original_violation
        return Candidate(base, start, np.zeros(base.m)) if is_better else best
