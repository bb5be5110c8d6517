"""What a solve does after its first attempt has failed: other means, and then a verdict on the model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.auxiliary import solve_auxiliary
from alrel.attempts.conflict.evidence import Evidence
from alrel.attempts.conflict.verdict import Verdict
from alrel.attempts.parts import inner_solver
from alrel.attempts.progress import Candidate, Progress
from alrel.attempts.starts import perturbed, repair_start
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import sized_at, with_function_scales
from alrel.result import SOLVED, Status
from alrel.verdicts.unbounded import has_run_away, ray_along, unbounded_direction

LAST_PATIENCE = 10  # times that of the other retries
PERTURBATIONS = (0.1, 1.0, 1.0, 10.0)

Plan = Iterator[tuple[str, Attempt]]


class Recovery:
    def __init__(self, sized: ScaledProblem, progress: Progress, first: Attempt, start: Point) -> None:
        """`sized` has only its variables scaled, and `start` is the first attempt's in it."""
        self.sized, self.progress, self.options = sized, progress, progress.options
        self.first, self.start = first, start
        self.x = sized.original_x(sized.clip(sized.scaled_x(sized.original.start)))
        self.inner = inner_solver(self.options.inner)
        self.evidence = Evidence(first, progress)
        self.objective_degree, self.row_degree = sized.layout.degrees
        self.hard_penalty = max(self.inner.traits.hard_penalty, self.inner.first_penalty(first.problem, start))
        self.last_reason = ""
        self.ends: list[Candidate] = []  # of the failed attempts, but for those that have diverged
        self.diverged: list[Candidate] = []
        self.passed_over: Candidate | None = None  # a solution that is worse than a feasible point
        self.resumed_from: Candidate | None = None
        self.direction: Vector | None = None  # a ray that an attempt has run away along

    def run(self, failed: Outcome) -> Outcome:
        if failed.status is Status.UNBOUNDED:
            return failed
        self._remember(failed)
        if verdict := (self.row_degree <= 1 and self._judge_linear_rows()) or self._judge_divergence():
            return verdict
        if self.row_degree > 1 and not (self.progress.has_feasible_point or self.evidence.stationary):
            self._note("to find a feasible point")
            self.evidence.seek_feasibility(self.first.problem, self.first.x)
        for description, attempt in self._attempts():
            if verdict := (self.evidence.is_enough and self._judge_conflict()) or self._try(description, attempt):
                return verdict
        if not self.progress.has_feasible_point and (verdict := self._judge_conflict()):
            return verdict
        attempt = self._retry(self._best_x(), is_cautious=True, mu_init=1e-2, bound_push=1e-4)
        attempt = attempt._replace(patience=LAST_PATIENCE * self.inner.traits.patience, most_iterations=np.inf)
        return self._try("once more from the best point, with more patience", attempt) or self._give_up()

    def _try(self, description: str, attempt: Attempt) -> Outcome | None:
        """The solve's outcome, if this attempt settles it."""
        outcome = self._run(description, attempt)
        while outcome.status in SOLVED and outcome.candidate and self.progress.knows_better(outcome.candidate):
            self.passed_over, better = outcome.candidate, self.progress.best_feasible
            self.last_reason = "that solution is worse than a feasible point seen before"
            if better is None or better is self.resumed_from:
                return None
            self.resumed_from = better
            outcome = self._run("again from that point", self._retry_near(better.x, mu_init=1e-8, bound_push=1e-8))
        return outcome if outcome.status in (*SOLVED, Status.UNBOUNDED) else self._judge_divergence()

    def _run(self, description: str, attempt: Attempt) -> Outcome:
        self._note(description)
        outcome = run_attempt(attempt._replace(inquiry=self.evidence.inquire), self.progress)
        self._remember(outcome)
        return outcome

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
        direction = self.direction if self.objective_degree <= 2 else None
        if self.objective_degree <= 2 and direction is None:
            problem = self.first.problem
            start = problem.convert(self.start, self.sized)
            direction = unbounded_direction(problem, start, lambda program: solve_auxiliary(program, self.progress))
            if direction is None and self.diverged:
                direction = ray_along(problem, start, problem.scaled_x(self.diverged[-1].x) - start.x)
        if self.progress.has_feasible_point and direction is None:
            return None
        if direction is not None:
            self.progress.forget_best()  # a point near the start is more use than one far out
        if not self.evidence.is_enough:
            self._note("to find a feasible point")
            if self.evidence.seek_feasibility(self.first.problem, self.first.x):
                return None if direction is None else Outcome(Status.UNBOUNDED, self.progress.best, direction=direction)
        return self._judge_conflict(direction)

    def _judge_conflict(self, direction: Vector | None = None) -> Outcome | None:
        return Verdict(self.sized, self.evidence, self.ends).reach(direction)

    def _judge_divergence(self) -> Outcome | None:
        """Far out, rounding alone violates the rows, so the best feasible point may lag behind an attempt's end."""
        if self.direction is not None and (feasible := self.progress.best_feasible):
            return Outcome(Status.UNBOUNDED, feasible, direction=self.direction)
        for far in [self.progress.best, *self.diverged] if self.progress.has_feasible_point else []:
            if far and has_run_away(far.problem, far.point, far.problem.convert(self.start, self.sized)):
                return Outcome(Status.UNBOUNDED, far)
        return None

    def _attempts(self) -> Plan:
        """Each is chosen in the light of those before it."""
        other = sized_at(
            self.sized.with_scales(self.sized.scales._replace(variables=None)),
            self.x,
            self.options,
            is_second_choice=True,
        )
        if self.options.nlp_scaling_method != "none":
            yield "other sizes for the variables", self._retry(self.x, sized=other)
        yield from self._from_feasible_point(self._best_x())
        for remedy in self.inner.remedies(self.sized):
            yield remedy.description, self._retry(self.x, is_cautious=True, **remedy.changes)
        for seed, radius in enumerate(PERTURBATIONS):
            x = self.sized.original_x(perturbed(self.sized, self.start.x, radius, seed))
            yield f"a start perturbed by {radius:.0%}", self._retry(x)
            if not self.progress.has_feasible_point:
                yield from self._from_feasible_point(x)
        if "inner" not in self.options.given and (inner := self.inner.traits.alternative):
            growth = inner_solver(inner).traits.penalty_growth
            yield f"inner={inner}", self._retry(self.first.x, inner=inner, penalty_init=None, penalty_growth=growth)
            for end in self.ends[-1:]:
                attempt = self._retry(end.x, mu_init=1e-3, bound_push=1e-4)
                yield f"inner={self.options.inner} from where that ended", attempt

    def _from_feasible_point(self, x: Vector) -> Plan:
        if not self.progress.has_feasible_point:
            self._note("to find a feasible point")
            self.evidence.seek_feasibility(self._retry(x).problem, x)
        if self.progress.has_feasible_point:
            yield "again from the best feasible point", self._retry_near(self._best_x(), mu_init=1e-4, bound_push=1e-6)

    def _best_x(self) -> Vector:
        return self.progress.best.x if self.progress.best else self.first.x

    def _retry_near(self, feasible: Vector, mu_init: float, bound_push: float) -> Attempt:
        """Under a penalty that holds a feasible point in place."""
        return self._retry(
            feasible, is_cautious=True, mu_init=mu_init, bound_push=bound_push, penalty_init=self.hard_penalty
        )

    def _retry(
        self, x: Vector, is_cautious: bool = False, sized: ScaledProblem | None = None, **changes: Any
    ) -> Attempt:
        """The functions' scales are taken anew at x."""
        options = self.options.but(**changes)
        sized = sized or self.sized
        inside = placed(sized, sized.scaled_x(x), options)
        if (start := sized.differentiated(inside)) is None and (start := repair_start(sized, inside, options)):
            x = sized.original_x(start.x)
        problem = with_function_scales(sized, start, options) if start else self.first.problem
        return Attempt(problem, options, x, is_cautious=is_cautious, most_iterations=self.inner.traits.retry_iterations)

    def _give_up(self) -> Outcome:
        reason = self.last_reason
        if self.passed_over:
            reason += f". A local optimum has the worse objective {self.passed_over.point.original_objective:.9g}"
        return Outcome(Status.STALLED, self.progress.best, reason)
