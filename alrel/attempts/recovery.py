"""What a solve does after its first attempt has failed: the retries, and then a verdict on the model."""

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.auxiliary import solve_auxiliary
from alrel.attempts.conflict.evidence import Doubt, Evidence
from alrel.attempts.conflict.verdict import Verdict
from alrel.attempts.parts import completed, inner_solver
from alrel.attempts.progress import Candidate, Progress
from alrel.attempts.retries import BUDGETS, LEAST_FIRST, LEAST_RETRY, RETRIES, Kind, Retry, When
from alrel.attempts.starts import least_violating, perturbed, repair_start
from alrel.lazy import cached
from alrel.options.declared import Options
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import sized_at, with_function_scales
from alrel.problem.sizes import SENSIBLE
from alrel.result import SOLVED, Status
from alrel.verdicts.unbounded import has_run_away, ray_along, unbounded_direction


class Recovery:
    def __init__(self, sized: ScaledProblem, progress: Progress, first: Attempt, start: Point) -> None:
        """`sized` has only its variables scaled, and `start` is the first attempt's in it."""
        self.sized, self.progress, self.options = sized, progress, progress.options
        self.first, self.start = first, start
        self.evidence = Evidence(first, progress, self._are_sizes_in_doubt)
        self.untried = list(RETRIES)
        self.last_reason = ""
        self.ends: list[Candidate] = []  # of the failed attempts, but for those that have diverged
        self.diverged: list[Candidate] = []
        self.passed_over: Candidate | None = None  # a solution that is worse than a feasible point
        self.direction: Vector | None = None  # a ray that an attempt has run away along

    def run(self, failed: Outcome, iterations: int) -> Outcome:
        """`iterations` are those of the first attempt."""
        if failed.status is Status.UNBOUNDED:
            return failed
        self._remember(failed)
        if verdict := (self.sized.layout.degrees[1] <= 1 and self._judge_linear_rows()) or self._judge_divergence():
            return verdict
        counts, unit = self.progress.counts, max(iterations, LEAST_FIRST)
        before = counts.iterations

        def retry_within_budget() -> Outcome | None:
            while counts.iterations - before < BUDGETS[self.evidence.doubt] * unit and (retry := self._next_retry()):
                if outcome := self._try(retry, max(iterations, LEAST_RETRY)):
                    return outcome
            return None

        outcome = retry_within_budget()
        if outcome is None and not self.progress.has_feasible_point:
            outcome = self._judge_conflict() or retry_within_budget()  # the verdict's searches may find such a point
        return outcome or self._judge_narrow_conflict() or self._give_up()

    @cached
    def resized(self) -> ScaledProblem:
        unscaled = self.sized.with_scales(self.sized.scales._replace(variables=None))
        return sized_at(unscaled, self.sized.original.start, self.options, is_second_choice=True)

    def _are_sizes_in_doubt(self) -> bool:
        return bool(abs(np.log10(self.resized.columns / self.sized.columns)).mean() > SENSIBLE)

    def _next_retry(self) -> Retry | None:
        if retry := next(filter(self._applies, self.untried), None):
            self.untried.remove(retry)
        return retry

    def _applies(self, retry: Retry) -> bool:
        is_feasible, has_certificate = self.progress.has_feasible_point, bool(self.evidence.stationary)
        return {
            When.PASSED_OVER: self.passed_over is not None,
            When.CLUELESS: not is_feasible and not has_certificate,
            When.IN_CONFLICT: not is_feasible and has_certificate,
            When.INFEASIBLE: not is_feasible,
            When.FEASIBLE: is_feasible,
            When.SCALED: self.options.nlp_scaling_method != "none",
            When.NEWTON_FAILS: is_feasible and self.options.inner == "newton" and "inner" not in self.options.given,
            When.ALWAYS: True,
        }[retry.when]

    def _try(self, retry: Retry, most_iterations: int) -> Outcome | None:
        """The solve's outcome, if this retry settles it."""
        self._note(retry.description)
        sized = self.resized if retry.resizes else self.sized
        options = self._options_of(retry)
        x = self._start_of(retry)
        inside = placed(sized, sized.scaled_x(x), options)
        if (start := sized.differentiated(inside)) is None and (start := repair_start(sized, inside, options)):
            x = sized.original_x(start.x)
        if retry.kind is Kind.SEARCH:
            self.evidence.seek_feasibility(self.first.problem, x, most_iterations)
            return None
        problem = with_function_scales(sized, start, options) if start else self.first.problem
        attempt = Attempt(problem, options, x, most_iterations=most_iterations, inquiry=self.evidence.inquire)
        outcome = run_attempt(attempt, self.progress)
        self._remember(outcome)
        if outcome.status in SOLVED and outcome.candidate and self.progress.knows_better(outcome.candidate):
            self.passed_over = outcome.candidate
            self.last_reason = "that solution is worse than a feasible point seen before"
            return None
        return outcome if outcome.status in (*SOLVED, Status.UNBOUNDED) else self._judge_divergence()

    def _start_of(self, retry: Retry) -> Vector:
        sized, progress = self.sized, self.progress
        if retry.kind is Kind.HOLD and (best := progress.best_feasible if self.passed_over else progress.best):
            return best.x
        if retry.radius:
            draw = least_violating if retry.kind is Kind.SEARCH else perturbed
            return sized.original_x(draw(sized, self.start.x, retry.radius, progress.counts.attempts))
        return sized.original_x(sized.clip(sized.scaled_x(sized.original.start)))

    def _options_of(self, retry: Retry) -> Options:
        if retry.kind is Kind.GRADIENT:
            return completed(self.options.but(inner="asa", penalty_init=None, penalty_growth=None))
        if retry.kind is Kind.HOLD:
            inner = inner_solver(self.options.inner)
            penalty = max(inner.traits.hard_penalty, inner.first_penalty(self.first.problem, self.start))
            return self.options.but(penalty_init=penalty, mu_init=retry.push, bound_push=retry.push)
        return self.options

    def _remember(self, outcome: Outcome) -> None:
        self.last_reason = outcome.reason
        if outcome.direction is not None:
            self.direction = outcome.direction
        if outcome.candidate:
            (self.diverged if outcome.has_diverged else self.ends).append(outcome.candidate)

    def _note(self, description: str) -> None:
        because = f"Stopped because {self.last_reason}. " if self.last_reason else ""
        self.progress.log.note(f"{because}Trying {description}.")
        self.last_reason = ""

    def _judge_linear_rows(self) -> Outcome | None:
        """With linear rows, one search settles feasibility; with a quadratic objective, another settles boundedness."""
        is_quadratic = self.sized.layout.is_quadratic_program
        direction = self.direction if is_quadratic else None
        if is_quadratic and direction is None:
            problem = self.first.problem
            start = problem.convert(self.start, self.sized)
            direction = unbounded_direction(problem, start, lambda program: solve_auxiliary(program, self.progress))
            if direction is None and self.diverged:
                direction = ray_along(problem, start, problem.scaled_x(self.diverged[-1].x) - start.x)
        if self.progress.has_feasible_point and direction is None:
            return None
        if direction is not None:
            self.progress.forget_best()  # a point near the start is more use than one far out
        if self.evidence.doubt is not Doubt.NONE:
            self._note("to find a feasible point")
            if self.evidence.seek_feasibility(self.first.problem, self.first.x):
                return None if direction is None else Outcome(Status.UNBOUNDED, self.progress.best, direction=direction)
        return self._judge_conflict(direction)

    def _judge_conflict(self, direction: Vector | None = None) -> Outcome | None:
        return Verdict(self.sized, self.evidence, self.ends).reach(direction)

    def _judge_narrow_conflict(self) -> Outcome | None:
        """Rows that miss each other by less than acceptable_tol have passed for feasible so far."""
        progress = self.progress
        if progress.best is None or progress.best_feasible or not progress.has_feasible_point:
            return None
        progress.log.note("The rows were only nearly met. Checking whether they are in conflict.")
        evidence = Evidence(self.first, progress.strict(), self._are_sizes_in_doubt)
        evidence.seek_feasibility(self.first.problem, progress.best.x)
        return Verdict(self.sized, evidence, self.ends).reach() if evidence.doubt is Doubt.NONE else None

    def _judge_divergence(self) -> Outcome | None:
        """Far out, rounding alone violates the rows, so the best feasible point may lag behind an attempt's end."""
        if self.direction is not None and (feasible := self.progress.best_feasible):
            return Outcome(Status.UNBOUNDED, feasible, direction=self.direction)
        for far in [self.progress.best, *self.diverged] if self.progress.has_feasible_point else []:
            if far and has_run_away(far.problem, far.point, far.problem.convert(self.start, self.sized)):
                return Outcome(Status.UNBOUNDED, far)
        return None

    def _give_up(self) -> Outcome:
        reason = self.last_reason or "no feasible point was found"
        if self.passed_over:
            reason += f". A local optimum has the worse objective {self.passed_over.point.original_objective:.9g}"
        return Outcome(Status.STALLED, self.progress.best, reason)
