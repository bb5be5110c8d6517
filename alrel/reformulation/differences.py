"""Finite differences in the place of the derivatives that a model has, where Ipopt's options ask for that."""

from copy import copy

from alrel.differences.accuracy import Accuracy
from alrel.model.functions import Functions, FunctionsProblem
from alrel.model.problem import Guess, Problem
from alrel.options import Options
from alrel.reformulation.base import Places, Reformulation
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector


def without_approximated(functions: Functions, options: Options) -> Functions:
    """Returns a copy that lacks the derivatives which the options replace."""
    functions = copy(functions)
    if options.gradient_approximation != "exact":
        functions.gradient = None
    if options.jacobian_approximation != "exact":
        functions.jacobian = None
    return functions


def with_differences(problem: Problem, options: Options) -> Problem:
    """Returns the problem itself if it has none of the derivatives that the options replace."""
    given = problem.given if isinstance(problem, FunctionsProblem) else _as_functions(problem)
    wanted = without_approximated(given, options)
    if wanted.gradient is given.gradient and wanted.jacobian is given.jacobian:
        return problem
    wanted.x0 = problem.start
    may_gain_entries = isinstance(problem, FunctionsProblem) and wanted.jacobian
    if wanted.jacobian_structure is None and not may_gain_entries:
        wanted.jacobian_structure = problem.jacobian_pattern
    return WithDifferences(problem, FunctionsProblem(wanted, problem.calls))


def _as_functions(problem: Problem) -> Functions:
    def constraints(x: Vector) -> Vector:
        return problem.values(x)[1]

    return Functions(
        lambda x: problem.values(x)[0],
        problem.start,
        gradient=lambda x: problem.derivatives(x)[0],
        lower=problem.lower,
        upper=problem.upper,
        constraints=constraints if len(problem.constraint_lower) else None,
        constraint_lower=problem.constraint_lower,
        constraint_upper=problem.constraint_upper,
        jacobian=lambda x: problem.derivatives(x)[1],
    )


class WithDifferences(Reformulation):
    def __init__(self, original: Problem, differenced: FunctionsProblem) -> None:
        variables = Places.appending(len(original.lower), 0)
        constraints = Places.appending(len(original.constraint_lower), 0)
        super().__init__(original, variables, constraints)
        self.differenced = differenced
        self.calls = differenced.calls
        self.has_exact_gradient = differenced.has_exact_gradient
        self.noise_meter = original.noise_meter and differenced.noise_meter
        self.jacobian_pattern = differenced.jacobian_pattern
        self.set_bounds(of_variables=(0.0, 0.0), of_constraints=(0.0, 0.0))
        self.start_from(original.guess)

    def forward(self, guess: Guess) -> Guess:
        return guess

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self.differenced.values(x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self.differenced.derivatives(x)

    def accuracy(self, x: Vector, is_doubted: Mask) -> tuple[Accuracy, Accuracy] | None:
        return self.differenced.accuracy(x, is_doubted)

    def measure_noise(self, x: Vector, is_decisive: bool) -> None:
        self.differenced.measure_noise(x, is_decisive)

    def difference_steps(self) -> Vector | None:
        return self.differenced.difference_steps()

    def hessian_pattern(self) -> Pattern | None:
        return self.original.hessian_pattern()

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.original.hessian(x, objective_weight, constraint_weights)

    def degrees(self) -> tuple[int, Indices]:
        return self.original.degrees()
