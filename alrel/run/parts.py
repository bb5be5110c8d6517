"""The parts that the options name."""

from functools import cache
from importlib import import_module

from alrel.errors import OptionError
from alrel.inner.solver import InnerSolver
from alrel.multipliers.methods import METHODS, Method
from alrel.options.declared import INNER_SOLVERS, Options
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import ScaledProblem


def inner_solver(name: str) -> type[InnerSolver]:
    return solver_at(INNER_SOLVERS[name])


@cache
def solver_at(place: str) -> type[InnerSolver]:
    module, _, solver = place.partition(":")
    return getattr(import_module(f"alrel.inner.{module}"), solver)


def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
    """Returns the point at which the inner solver starts from x."""
    return inner_solver(options.inner).placed(problem, x, options)


def method(name: str) -> type[Method]:
    return METHODS.get(name) or import_module("alrel.multipliers.bregman").METHODS[name]  # start-up time


def takes_hessian(options: Options) -> bool:
    return inner_solver(options.inner).traits.is_second_order and options.hessian_approximation == "exact"


def completed(options: Options) -> Options:
    """Adds the defaults that the inner solver chooses."""
    traits = inner_solver(options.inner).traits
    if traits.is_second_order and not options.has_quadratic_kernel:
        able = (f"inner={name}" for name in INNER_SOLVERS if not inner_solver(name).traits.is_second_order)
        raise OptionError(f"method={options.method} needs {' or '.join(able)}")
    max_iter = options.starts * traits.max_iter if options.max_iter is None else options.max_iter
    return options.but(max_iter=max_iter, penalty_growth=options.penalty_growth or traits.penalty_growth)
