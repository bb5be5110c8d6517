"""The record of a solve, over all its runs: the counts, the history, the log, and the calls of the callback."""

from collections.abc import Callable

from alrel.iteration import Iterate
from alrel.model.point import violations
from alrel.output.log import Log
from alrel.reformulation.chain import Chain
from alrel.result import Counts, Iteration, Times
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.feasibility import assess

Callback = Callable[[Vector, Iteration], object]
Observer = Callable[
    [Vector, Iteration, Vector], object
]  # gets x, the line and the duals. A true value stops the solve.


class Journal:
    def __init__(self, log: Log, observer: Observer | None = None) -> None:
        self.log = log
        self.observer = observer
        self.counts = Counts()
        self.times = Times()
        self.history: list[Iteration] = []
        self.last_regular_step: Iterate | None = None  # one that has weighed the model's objective

    def note(self, text: str) -> None:
        self.log.note(text)

    def record(self, iterate: Iterate, shown: Chain | None, follows_update: bool, serves_feasibility: bool) -> None:
        """Counts the iterate and logs it, with the objective and the violation of the `shown` chain's model if any."""
        problem, point, step = iterate.problem, iterate.point, iterate.step
        if step.trials:
            self.counts.iterations += 1
            if not serves_feasibility:
                self.last_regular_step = iterate
        if shown and shown.has_hidden_variables:
            x = shown.of_variables(problem.original_x(point.x))
            objective, constraints = shown.model.values(x)
            violation = largest(violations(shown.model, x, constraints))
        else:
            objective, violation = point.original_objective, assess(problem, point).original_violation
        line = Iteration(
            number=self.counts.iterations,
            objective=objective,
            primal_infeasibility=violation,
            dual_infeasibility=largest(iterate.residual),
            barrier=step.barrier,
            penalty=iterate.subproblem.penalty,
            step_norm=step.norm,
            regularization=step.regularization,
            step_length=step.length,
            trials=step.trials,
            multipliers_updated=follows_update,
            restoration=serves_feasibility,
        )
        self.history.append(line)
        self.log.iteration(line)

    def is_asked_to_stop(self, iterate: Iterate, chain: Chain) -> bool:
        """Shows the iterate that was recorded last to the observer, in the user's variables."""
        if self.observer is None:
            return False
        x = chain.of_variables(iterate.candidate.x).copy()
        duals = chain.of_constraints(iterate.problem.original_duals(iterate.multipliers))
        return bool(self.observer(x, self.history[-1], duals))
