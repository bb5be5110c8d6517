"""What follows the first attempts on a smooth problem, whichever plan has made that problem."""

from alrel.model.problem import Problem
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Caveat, Solution, Stall
from alrel.schedule.first import first_attempts
from alrel.schedule.formulation import Formulation

DIFFERENT_FUNCTIONS = "the model's own functions differ from their smooth reformulation there"


def solve_smooth(problem: Problem, context: Context, may_recover: bool) -> Plan[Answer]:
    """Solves a further problem of a solve. Unless it may recover, a failure of the cold attempt is the answer."""
    formulation = Formulation(problem, context)
    answer = yield from first_attempts(formulation)
    if answer is None and may_recover:
        answer = yield from recovery(formulation)
    elif answer is None:
        answer = formulation.answer_of(formulation.first_outcome)
    return (yield from with_exact_complementarity(formulation, answer, may_recover))


def recovery(formulation: Formulation) -> Plan[Answer]:
    from alrel.schedule.recovery import Recovery  # start-up time

    return Recovery(formulation).plan()


def with_exact_complementarity(formulation: Formulation, answer: Answer, may_recover: bool) -> Plan[Answer]:
    """Turns a solution whose products are small into one whose products are zero."""
    if not (isinstance(answer.evidence, Solution) and len(answer.chain.model.complementary_constraints)):
        return answer
    from alrel.reformulation.complementarity import WithProducts  # start-up time

    products = formulation.smooth
    assert isinstance(products, WithProducts)
    if products.is_branch:
        return answer
    formulation.journal.note("Solving again with one side of each complementarity held at its bound.")
    branch = products.on_branch_of(answer.point_in(products))
    exact = yield from solve_smooth(branch, formulation.context, may_recover)
    if exact.is_solution:
        return exact
    return answer._replace(evidence=answer.evidence.with_caveat(Caveat.INEXACT_PRODUCTS))


def confirmed(answer: Answer, context: Context) -> Answer:
    """Lets a solution of a reformulation stand only if it is as good by the user's own functions."""
    if not (answer.is_solution and answer.chain.has_hidden_variables):
        return answer
    promised = answer.solved_point.objective
    loss = context.answers.sense * (answer.point.objective - promised)
    if answer.is_feasible and loss <= context.options.loosest_tol * max(1.0, abs(promised)):
        return answer
    return answer._replace(evidence=Stall(DIFFERENT_FUNCTIONS))
