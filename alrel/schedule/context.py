"""What all plans of a solve share, and what a plan is."""

import math
from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, TypeVar

from alrel.inner.newton.interior import InteriorSettings
from alrel.inner.newton.softening import SofteningSettings
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.run.attempt import Attempt, Outcome, Pause
from alrel.run.journal import Journal
from alrel.run.limits import Limits
from alrel.scaling.scaled import ScaledProblem
from alrel.schedule.answers import Answers

Conclusion = TypeVar("Conclusion")
# A plan yields the runs that it wants, is sent the outcome of each, and returns what it concludes.
Plan = Generator[Attempt | Pause, Outcome, Conclusion]


class Memory:
    """Holds what one smooth problem leaves for the next, also in a later solve."""

    layout: Layout | None = None  # with the symbolic factorizations
    penalty: float | None = None  # the last one, after an optimum
    solved: ScaledProblem | None = None  # the problem of the last solution, if that has a quasi-Newton matrix


class Context(NamedTuple):
    options: Options
    limits: Limits
    journal: Journal
    answers: Answers
    memory: Memory
    may_recover: bool = True  # otherwise a failure of the cold attempt is the answer
    most_iterations: float = math.inf  # of a cold attempt

    def keeping_start(self, lead: float = math.inf) -> "Context":
        """Returns one for going on from a good point. A usual barrier or Mehrotra's steps would carry that away.

        `lead` is by how much its scaled objective is better than that of a point which must not be returned to.
        """
        options = self.options.but(mu_init=min(1e-5, lead / 100), bound_push=1e-9, warm_start_init_point="no")
        options = SofteningSettings.replaced(InteriorSettings.replaced(options, has_predictor=False), is_on=False)
        return self._replace(options=options)

    def for_other_start(self, most_iterations: float) -> "Context":
        """Returns one for a start of alrel's own choice, which may fail without any harm."""
        options = self.options.but(
            warm_start_init_point="no", halt_on_ampl_error=False, check_derivatives_for_naninf=False
        )
        return self._replace(options=options, may_recover=False, most_iterations=most_iterations)


def exploring(model: Problem) -> AbstractContextManager[None]:
    """Within this, an exception of the user's code only means that a function is undefined."""
    return model.calls.exploring() if model.calls else nullcontext()
