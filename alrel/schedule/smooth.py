"""What follows the first attempts on a smooth problem, whichever plan has made that problem."""

from alrel.model.problem import Problem
from alrel.run.stop import LEVELLED
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Stall
from alrel.schedule.first import first_attempts
from alrel.schedule.formulation import Formulation

DIFFERENT_FUNCTIONS = "the model's own functions differ from their smooth reformulation there"


def solve_smooth(problem: Problem, context: Context) -> Plan[Answer]:
    """Solves a further problem of a solve."""
    formulation = Formulation(problem, context)
    answer = yield from first_attempts(formulation)
    if answer is None:
        answer = yield from after_failure(formulation)
    return (yield from with_exact_complementarity(formulation, answer))


def after_failure(formulation: Formulation) -> Plan[Answer]:
    if _may_be_near_infimum(formulation):
        from alrel.schedule.infimum import near_infimum  # start-up time

        if answer := (yield from near_infimum(formulation)):
            return answer
        formulation.take_over()
    if not formulation.context.may_recover:
        return formulation.answer_of(formulation.first_outcome)
    from alrel.schedule.recovery import Recovery  # start-up time

    return (yield from Recovery(formulation).plan())


def _may_be_near_infimum(formulation: Formulation) -> bool:
    failed = formulation.first_outcome
    if failed.allowance is None or failed.candidate is None or failed.has_diverged:
        return False
    return failed.reason == LEVELLED.reason or formulation.best.has_feasible_point


def with_exact_complementarity(formulation: Formulation, answer: Answer) -> Plan[Answer]:
    if not (answer.is_solution and len(formulation.given.complementary_constraints)):
        return answer
    from alrel.reformulation.complementarity import WithProducts  # start-up time
    from alrel.schedule.pairs import Pairs

    assert isinstance(formulation.smooth, WithProducts)
    return (yield from Pairs(formulation.smooth, formulation.context, solve_smooth).from_solution(answer))


def confirmed(answer: Answer, context: Context) -> Answer:
    """Lets a solution of a reformulation stand only if it is as good by the user's own functions."""
    if not (answer.is_solution and answer.chain.has_hidden_variables):
        return answer
    promised = answer.solved_point.objective
    loss = answer.sense * (answer.point.objective - promised)
    if answer.is_feasible and loss <= context.options.loosest_tol * max(1.0, abs(promised)):
        return answer
    return answer._replace(evidence=Stall(DIFFERENT_FUNCTIONS))
