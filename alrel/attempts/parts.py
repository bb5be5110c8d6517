"""The parts that the options name."""

from functools import cache
from importlib import import_module
from typing import NamedTuple

from alrel.attempts.watch import PaperWatch, Watch
from alrel.errors import OptionError
from alrel.multipliers.methods import METHODS, Method
from alrel.options.declared import INNER_SOLVERS, Options
from alrel.subproblem import InnerSolver
from alrel.verdicts.goals import Goal, Optimum, PaperOptimum


class Preset(NamedTuple):
    """What a preset chooses besides the options' values."""

    goal: type[Goal]
    watch: type[Watch]


PRESETS = {"default": Preset(Optimum, Watch), "paper": Preset(PaperOptimum, PaperWatch)}


@cache
def inner_solver(name: str) -> type[InnerSolver]:
    module, _, solver = INNER_SOLVERS[name].partition(":")
    return getattr(import_module(f"alrel.inner.{module}"), solver)


def method(name: str) -> type[Method]:
    if name in METHODS:
        return METHODS[name]
    from alrel.multipliers import bregman  # start-up time

    return bregman.METHODS[name]


def completed(options: Options) -> Options:
    """With the defaults that the inner solver chooses."""
    traits = inner_solver(options.inner).traits
    if traits.needs_quadratic_kernel and not options.has_quadratic_kernel:
        able = (f"inner={name}" for name in INNER_SOLVERS if not inner_solver(name).traits.needs_quadratic_kernel)
        raise OptionError(f"method={options.method} needs {' or '.join(able)}")
    return options.but(
        max_iter=traits.max_iter if options.max_iter is None else options.max_iter,
        penalty_growth=options.penalty_growth or traits.penalty_growth,
    )
