"""What the sensitivities need of a solve."""

from typing import NamedTuple

from alrel.iteration import Candidate
from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain


class Ending(NamedTuple):
    """Describes the end of a successful solve."""

    chain: Chain  # from the candidate's problem, which may have hidden variables, and fewer bounds
    candidate: Candidate
    sense: float

    @property
    def problem(self) -> Problem:
        """Returns the user's model."""
        return self.chain.model
