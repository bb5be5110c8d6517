"""What a solve does after its first attempt has failed: the retries, and then a verdict on the model."""

import numpy as np

from alrel._types import Vector
from alrel.attempts import retries
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.auxiliary import solve_auxiliary
from alrel.attempts.conflict.evidence import Doubt, Evidence
from alrel.attempts.conflict.verdict import Verdict
from alrel.attempts.parts import inner_solver
from alrel.attempts.progress import Candidate, Progress
from alrel.attempts.retries import BUDGETS, LEAST_FIRST, LEAST_RETRY, Kind, Retry, When
from alrel.attempts.starts import least_violating, perturbed, repair_start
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
        unscaled = sized.with_scales(sized.scales._replace(variables=None))
        self.resized = sized_at(unscaled, sized.original.start, self.options, is_second_choice=True)
        decades = abs(np.log10(self.resized.columns / sized.columns)).mean()
        self.evidence = Evidence(first, progress, are_sizes_in_doubt=bool(decades > SENSIBLE))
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
        counts, left, unit = self.progress.counts, list(retries.RETRIES), max(iterations, LEAST_FIRST)
        before, was_judged = counts.iterations, False
        while True:
            retry = next(filter(self._applies, left), None)
            is_spent = retry is None or counts.iterations - before >= BUDGETS[self.evidence.doubt] * unit
            if is_spent and not (self.progress.has_feasible_point or was_judged):
                was_judged = True
                if verdict := self._judge_conflict():
                    return verdict
            elif retry is None or is_spent:
                return self._judge_narrow_conflict() or self._give_up()
            else:
                left.remove(retry)
                if outcome := self._try(retry, max(iterations, LEAST_RETRY)):
                    return outcome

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
        attempt = self._attempt(retry)._replace(most_iterations=most_iterations, inquiry=self.evidence.inquire)
        if retry.kind is Kind.SEARCH:
            self.evidence.seek_feasibility(self.first.problem, attempt.x, most_iterations)
            return None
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

    def _attempt(self, retry: Retry) -> Attempt:
        """The functions' scales are taken anew at its start."""
        sized = self.resized if retry.resizes else self.sized
        x, options = self._start_of(retry), self.options.but(**retry.options)
        inner = inner_solver(options.inner)
        if retry.kind is Kind.HOLD:
            usual = inner.first_penalty(self.first.problem, self.start)
            options = options.but(penalty_init=max(inner.traits.hard_penalty, usual))
        elif retry.kind is Kind.SOFT:
            options = options.but(penalty_init=inner.traits.other_penalty, penalty_growth=10.0)
        elif retry.kind is Kind.GRADIENT:
            growth = inner_solver("asa").traits.penalty_growth
            options = options.but(inner="asa", penalty_init=None, penalty_growth=growth)
        inside = placed(sized, sized.scaled_x(x), options)
        if (start := sized.differentiated(inside)) is None and (start := repair_start(sized, inside, options)):
            x = sized.original_x(start.x)
        problem = with_function_scales(sized, start, options) if start else self.first.problem
        return Attempt(problem, options, x, is_cautious=bool(retry.options) or retry.kind is Kind.SOFT)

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
        kept = progress.best, progress.best_rank, progress.feasibility_tol
        progress.feasibility_tol = min(progress.feasibility_tol, self.options.tol)
        progress.forget_best()
        progress.log.note("The rows were only nearly met. Checking whether they are in conflict.")
        self.evidence.seek_feasibility(self.first.problem, kept[0].x)
        if self.evidence.doubt is Doubt.NONE and (verdict := self._judge_conflict()):
            return verdict
        progress.best, progress.best_rank, progress.feasibility_tol = kept
        return None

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
