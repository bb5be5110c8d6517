"""Looks for a feasible point, keeps the certificates that it finds instead, and says when they are enough."""

from alrel._types import Vector
from alrel.attempts.attempt import Attempt
from alrel.attempts.conflict.search import search, without_objective
from alrel.attempts.progress import Candidate, Progress
from alrel.attempts.starts import perturbed
from alrel.problem.limits import pressures
from alrel.problem.scaled import ScaledProblem
from alrel.result import Status
from alrel.subproblem import norm
from alrel.verdicts.goals import Conflict
from alrel.verdicts.infeasible import conflict_error
from alrel.verdicts.scope import Scope, scope_of

# By the number of variables and rows: the radii of the starts that must lead back to the same shift.
# A smaller model gets every retry, since they cost it little.
SECOND_OPINIONS = ((1000, (1.0,)), (100, (1.0, 1.0, 10.0)))
SAME = 1e-3  # the relative difference of two shifts that agree


class Evidence:
    def __init__(self, first: Attempt, progress: Progress) -> None:
        self.first, self.progress = first, progress
        self.stationary: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.scope = Scope.LOCAL  # the widest among theirs
        self._is_confirmed = self._was_questioned = False

    @property
    def is_enough(self) -> bool:
        """No further start is worth its time."""
        return (self.scope is not Scope.LOCAL or self._is_confirmed) and not self.progress.has_feasible_point

    def inquire(self, x: Vector) -> bool:
        """Answers an attempt's suspicion."""
        if self.stationary:
            return False
        self.progress.log.note("The violation has stopped falling. Checking whether the rows are in conflict.")
        self.seek_feasibility(self.first.problem, x)
        if not self.is_enough:
            found = "They can be met" if self.progress.has_feasible_point else "That is not certain"
            self.progress.log.note(f"{found}. Going on with the attempt.")
        return self.is_enough

    def seek_feasibility(self, problem: ScaledProblem, x: Vector) -> bool:
        found = self._search(problem, x)
        if found and not self.is_enough and not self._was_questioned:
            self._was_questioned = True
            self._is_confirmed = self._is_found_again(found)
        return self.progress.has_feasible_point

    def pressures(self) -> Vector:
        """By the first certificate: the share of the conflict that a unit move of each limit would remove."""
        problem, point, _ = found = self.stationary[0]
        shifts = problem.shifts(point.rows)
        duals = problem.original_rows(problem.scales.rows * shifts / shifts.dot(shifts))
        return pressures(problem.original, found.x, duals)

    def certify(self, smallest: Candidate) -> None:
        """For a smallest shift that no certificate has led to."""
        if conflict_error(*smallest, self.progress.options.tol) <= self.progress.options.acceptable_tol:
            self._keep(smallest)
        else:
            self._search(self.first.problem, smallest.x)

    def _search(self, problem: ScaledProblem, x: Vector) -> Candidate | None:
        outcome = search(Conflict, without_objective(problem), x, self.progress)
        if outcome.status is not Status.INFEASIBLE or outcome.candidate is None:
            return None
        self._keep(outcome.candidate)
        return outcome.candidate

    def _keep(self, found: Candidate) -> None:
        self.stationary.append(found)
        self.scope = max(self.scope, scope_of(*found, self.progress.options.tol))

    def _is_found_again(self, found: Candidate) -> bool:
        """Where other starts lead elsewhere, the violation has several minima, and one of them may be zero."""
        problem = found.problem
        radii = next((radii for size, radii in SECOND_OPINIONS if problem.n + problem.m > size), ())
        for seed, radius in enumerate(radii):
            self.progress.log.note(f"That conflict may be local. Checking from a start perturbed by {radius:.0%}.")
            x = problem.original_x(perturbed(problem, problem.scaled_x(self.first.x), radius, seed))
            again = self._search(problem, x)
            if again is None or norm(again.shifts - found.shifts) > SAME * norm(found.shifts):
                return False
        return bool(radii)
