"""The method of multipliers. Equation numbers are those of Eckstein and Silva, section 5."""

from typing import NoReturn, Protocol

from alrel.multipliers.criteria import Criterion
from alrel.multipliers.methods import Method
from alrel.multipliers.penalty import PenaltyRule
from alrel.subproblem import InnerSolver, Iterate, Subproblem


class Observer(Protocol):
    def observe(self, iterate: Iterate) -> None: ...

    def observe_update(self, iterate: Iterate) -> None: ...


def run_multiplier_loop(
    subproblem: Subproblem, method: Method, inner: InnerSolver, criterion: Criterion, rule: PenaltyRule, watch: Observer
) -> NoReturn:
    """The watch ends the loop by raising Stop, from within a subproblem if need be."""

    def accepts(iterate: Iterate) -> bool:
        watch.observe(iterate)
        return criterion.accepts(iterate)  # (54)

    while True:
        iterate = inner.solve(subproblem, accepts)  # (52)-(53)
        watch.observe_update(iterate)
        criterion.advance(iterate)  # (57)
        subproblem = method.next_subproblem(iterate, rule.next_penalty(iterate))  # (55)-(56)
