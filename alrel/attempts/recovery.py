"""What a solve does after its first attempt has failed: other means, and then a verdict on the model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.auxiliary import solve_auxiliary
from alrel.attempts.infeasibility import Infeasibility
from alrel.attempts.parts import inner_solver
from alrel.attempts.progress import Candidate, Progress
from alrel.attempts.starts import perturbed
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import scaled_at
from alrel.result import SOLVED, Status
from alrel.verdicts.quadratic import unbounded_direction

LAST_PATIENCE = 10  # times that of the other retries
PERTURBATIONS = (0.1, 1.0, 1.0, 10.0)
RUNAWAY = 1e12  # a feasible objective that has fallen by this factor is taken for unbounded


class Recovery:
    def __init__(self, unscaled: ScaledProblem, progress: Progress, first: Attempt, start: Point) -> None:
        """`start` is the first attempt's, in the unscaled problem."""
        self.first, self.start = first, start
        self.unscaled, self.progress, self.options = unscaled, progress, progress.options
        self.inner = inner_solver(self.options.inner)
        self.infeasibility = Infeasibility(first, self.progress)
        self.objective_degree, self.row_degree = self.unscaled.original.degrees()
        self.hard_penalty = max(self.inner.traits.hard_penalty, self.inner.first_penalty(first.problem, start))
        self.last_reason = ""
        self.diverged: list[Candidate] = []

    def run(self, failed: Outcome) -> Outcome:
        self._remember(failed)
        if self.row_degree <= 1 and (verdict := self._judge_linear_rows()):
            return verdict
        attempts, outcome = self._attempts(), failed
        while not self._has_run_away(outcome):
            description, attempt = next(attempts, ("", None))
            if attempt is None:
                return self._conclude()
            if (outcome := self._try(description, attempt)).status in SOLVED:
                return outcome
        return Outcome(Status.UNBOUNDED, self.progress.best)

    def _try(self, description: str, attempt: Attempt) -> Outcome:
        self._note(description)
        outcome = run_attempt(attempt, self.progress)
        self._remember(outcome)
        return outcome

    def _remember(self, outcome: Outcome) -> None:
        self.last_reason = outcome.reason
        if outcome.candidate:
            (self.diverged if outcome.has_diverged else self.infeasibility.ends).append(outcome.candidate)

    def _note(self, description: str) -> None:
        because = f"Stopped because {self.last_reason}. " if self.last_reason else ""
        self.progress.log.note(f"{because}Trying {description}.")
        self.last_reason = ""

    def _judge_linear_rows(self) -> Outcome | None:
        """With linear rows, one search settles feasibility; with a quadratic objective, another settles boundedness."""
        direction = None
        if self.objective_degree <= 2:
            signed = self.unscaled.with_scales(
                self.unscaled.scales._replace(objective=np.sign(self.options.obj_scaling_factor))
            )
            direction = unbounded_direction(
                signed,
                signed.convert(self.start, self.unscaled),
                lambda program: solve_auxiliary(program, self.progress),
            )
        if self.progress.has_feasible_point and direction is None:
            return None
        if direction is not None:
            self.progress.forget_best()  # a point near the start is more use than one far out
        self._note("to find a feasible point")
        if self.infeasibility.seek_feasibility(self.first.problem, self.first.x):
            return None if direction is None else Outcome(Status.UNBOUNDED, self.progress.best, direction=direction)
        return self.infeasibility.verdict(direction)

    def _has_run_away(self, outcome: Outcome) -> bool:
        if not (self.progress.has_feasible_point and self.progress.best):
            return False
        fall = -self.progress.best_rank[1] / max(1.0, abs(self.start.objective))
        distance = largest(self.progress.best.x) / max(1.0, largest(self.start.x))
        is_far = largest(self.progress.best.x) > self.options.diverging_iterates_tol
        return (outcome.has_diverged and (is_far or fall > RUNAWAY)) or (fall > RUNAWAY and distance > RUNAWAY)

    def _attempts(self) -> Iterator[tuple[str, Attempt]]:
        """Each is chosen in the light of those before it."""
        yield from self._from_feasible_point(self._best_x())
        for remedy in self.inner.remedies(self.unscaled):
            yield remedy.description, self._retry(self.first.x, is_cautious=True, **remedy.changes)
        for seed, radius in enumerate(PERTURBATIONS):
            x = self.unscaled.original_x(perturbed(self.unscaled, self.start.x, radius, seed))
            yield f"a start perturbed by {radius:.0%}", self._retry(x)
            if not self.progress.has_feasible_point:
                yield from self._from_feasible_point(x)
        if "inner" not in self.options.given and (other := self.inner.traits.alternative):
            growth = inner_solver(other).traits.penalty_growth
            yield f"inner={other}", self._retry(self.first.x, inner=other, penalty_init=None, penalty_growth=growth)
            for end in self.infeasibility.ends[-1:]:
                yield (
                    f"inner={self.options.inner} from where that ended",
                    self._retry(end.x, mu_init=1e-3, bound_push=1e-4),
                )

    def _from_feasible_point(self, x: Vector) -> Iterator[tuple[str, Attempt]]:
        if not self.progress.has_feasible_point:
            self._note("to find a feasible point")
            self.infeasibility.seek_feasibility(self._retry(x).problem, x)
        if self.progress.has_feasible_point:
            yield (
                "again from the best feasible point",
                self._retry(
                    self._best_x(), is_cautious=True, mu_init=1e-4, bound_push=1e-6, penalty_init=self.hard_penalty
                ),
            )

    def _best_x(self) -> Vector:
        return self.progress.best.x if self.progress.best else self.first.x

    def _retry(self, x: Vector, is_cautious: bool = False, **changes: Any) -> Attempt:
        """Scales are taken anew at x."""
        options, unscaled = self.options.but(**changes), self.unscaled
        start = unscaled.differentiated(placed(unscaled, unscaled.scaled_x(x), options))
        problem = scaled_at(unscaled, start, options, scales_variables=True) if start else self.first.problem
        return Attempt(problem, options, x, is_cautious=is_cautious, most_iterations=self.inner.traits.retry_iterations)

    def _conclude(self) -> Outcome:
        progress = self.progress
        if not progress.has_feasible_point and (verdict := self.infeasibility.verdict()):
            return verdict
        attempt = self._retry(self._best_x(), is_cautious=True, mu_init=1e-2, bound_push=1e-4)
        outcome = self._try(
            "once more from the best point, with more patience",
            attempt._replace(patience=LAST_PATIENCE * self.inner.traits.patience, most_iterations=np.inf),
        )
        if outcome.status in SOLVED:
            return outcome
        # Far out, rounding alone violates the rows, so the best strictly feasible point lags behind.
        for far in self.diverged if progress.has_feasible_point else []:
            terms = far.problem.jacobian.times(abs(far.point.jacobian), abs(far.point.x))
            if (abs(far.problem.shifts(far.point.rows)) <= self.options.tol * np.maximum(terms, 1.0)).all():
                return Outcome(Status.UNBOUNDED, far)
        return Outcome(Status.STALLED, progress.best, outcome.reason)
