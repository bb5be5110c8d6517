"""alrel.solve: from what the user gives to a Result."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from time import perf_counter
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from alrel.errors import ModelError, OptionError
from alrel.model.checks import check_model, relaxation_label, with_relaxed_bounds, without_huge_bounds
from alrel.model.nl.files import model_files
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.files import log_file, refuse_to_overwrite
from alrel.output.log import SUMMARY, Log, headline
from alrel.report.derivative_checks import check_after, check_before
from alrel.report.message import undefined_curvature
from alrel.report.result import make_result, scaled_errors, with_remarks, within_bounds
from alrel.result import Residuals, Result, Status
from alrel.run.best import sense_of
from alrel.run.journal import Callback, Journal, Observer
from alrel.run.limits import Limits
from alrel.run.parts import completed
from alrel.runtime.blas import one_blas_thread
from alrel.runtime.interrupts import deferred_interrupts
from alrel.schedule import scheduler
from alrel.schedule.answers import Answer, Answers
from alrel.schedule.context import Context, Memory
from alrel.sensitivity.ending import Ending

if TYPE_CHECKING:
    from alrel.sensitivity.questions import Sensitivities


def solve(problem: Any, *, callback: Callback | None = None, **options: Any) -> Result:
    """Solves a nonlinear program. An exception in one of the model's functions reaches the caller.

    Args:
        problem: A path to an .nl file, a PyNumero NLP, or an `alrel.Functions`.
        callback: Is called as `callback(x, iteration)` at every iterate, and stops the solve by returning a true
            value.
        **options: Any of alrel's options.

    Returns:
        A `Result`. Its status tells how the solve has ended, also if it found no solution.

    Raises:
        ModelError: The model cannot be read, or is not a continuous program.
        OptionError: An option is unknown, or its value is out of range.
    """
    observer = (lambda x, line, _: callback(x, line)) if callback else None
    return Session().solve(problem, checked_options(options), [sys.stdout], observer)


def sensitivities(problem: Any, **options: Any) -> "Sensitivities":
    """Solves as `solve` does, in order to answer questions about the solution.

    Args:
        problem: As for `solve`.
        **options: Any of alrel's options.

    Returns:
        `Sensitivities`, whose keys are `("x", j)`, `("row", i)`, `("dual", i)`, `("bound_dual", j)` and
            `"objective"`.

    Raises:
        ModelError: No solution was found, or as for `solve`.
        OptionError: As for `solve`.
    """
    from alrel.sensitivity.positions import Positions  # start-up time
    from alrel.sensitivity.questions import Sensitivities

    session = Session()
    result = session.solve(problem, checked_options(options), [sys.stdout])
    ending = session.required_ending(result)
    return Sensitivities(result, ending, Positions(ending.problem, result))


def checked_options(given: Mapping[str, Any]) -> Options:
    options = Options(given)
    if options.ignored:
        warnings.warn(ignored_options_warning(options), stacklevel=3)
    return options


def ignored_options_warning(options: Options) -> str:
    return f"alrel ignores these options of Ipopt: {', '.join(dict.fromkeys(options.ignored))}"


def as_problem(given: Any, objno: int | None = None) -> Problem:
    if isinstance(given, Problem):
        return given
    if isinstance(given, str | os.PathLike):
        return NlProblem.from_path(given, objno=objno)
    if hasattr(given, "evaluate_jacobian"):
        from alrel.model.nl.nlp import from_nlp  # start-up time

        return from_nlp(given)
    from alrel.model.functions import Functions, FunctionsProblem  # start-up time

    if isinstance(given, Functions):
        return FunctionsProblem(given)
    hint = "; for a Pyomo model, use SolverFactory('alrel')" if hasattr(given, "component_objects") else ""
    raise ModelError(f"expected an .nl path, a PyNumero NLP or alrel.Functions, not {type(given).__name__}{hint}")


class Session:
    """Solves one model again and again, and keeps what each solve leaves for the next."""

    solved: Any = None  # the model of the last solve, without the bounds that count as infinite
    log_failures: list[str]
    _answer: Answer | None = None
    _ending: Ending | None = None  # after a success

    def __init__(self) -> None:
        self.memory = Memory()

    def required_ending(self, result: Result) -> Ending:
        """Returns the end of the last solve, for sensitivities."""
        if not result.success:
            raise ModelError(f"sensitivities need a solution. {headline(result)}\n{result.message}".strip())
        if self._ending is None:
            raise ModelError("sensitivities cannot be had of a model with complementarity")
        return self._ending

    def scaled_errors(self) -> tuple[float, Residuals] | None:
        """Returns the objective and the residuals at the last solve's point, in its scales."""
        if self._answer is None or self._answer.candidate is None:
            return None
        with np.errstate(all="ignore"):
            return scaled_errors(self._answer.candidate)

    def solve(
        self, given: Any, options: Options, streams: Sequence[TextIO], callback: Observer | None = None
    ) -> Result:
        if not hasattr(given, "set_obj_factor"):
            return self._solve(given, options, streams, callback)
        from alrel.model.nl.nlp import solved_in_place  # start-up time

        return solved_in_place(given, lambda: self._solve(given, options, streams, callback))

    def _solve(self, given: Any, options: Options, streams: Sequence[TextIO], callback: Observer | None) -> Result:
        options = completed(options)
        self._answer = self._ending = None
        with ExitStack() as stack:
            log = _open_log(given, options, streams, stack)
            interrupts = stack.enter_context(deferred_interrupts())
            stack.enter_context(np.errstate(all="ignore"))  # trial points overflow, and are then rejected
            journal = Journal(log, callback)
            limits = Limits(options, interrupts, journal.counts)
            self.solved = _read(given, options)
            journal.times.reading = perf_counter() - limits.started
            if not self.solved.calls:  # a model in Python code may need the threads
                stack.enter_context(one_blas_thread(len(self.solved.lower) + len(self.solved.constraint_lower)))
            result = self._solve_model(with_relaxed_bounds(self.solved, options), options, limits, journal)
            if result.status is Status.INTERRUPTED:
                interrupts.is_answered = True
            if log.level >= SUMMARY:
                log.summary(result, self.scaled_errors())
            self.log_failures = log.failures
            return with_remarks(result, log.failures)

    def _solve_model(self, model: Problem, options: Options, limits: Limits, journal: Journal) -> Result:
        log, sense = journal.log, sense_of(model, options)
        request = None
        if options.asks_for_sipopt:
            from alrel.sensitivity.sipopt import Request  # start-up time

            request = Request(model, options)
        log.header(model, f"method={options.method}, criterion={options.criterion}, inner={options.inner}")
        if label := relaxation_label(model):
            log.warn(label)
        if model.calls:
            model.calls.check_limits = limits.check
            model.calls.is_cut_short = False
        wrong_derivatives = check_before(model, options, limits, log)

        answer = scheduler.solve(model, Context(options, limits, journal, Answers(sense), self.memory))
        result = make_result(answer, options, journal)
        journal.times.total = perf_counter() - limits.started

        self._answer = answer
        if result.success and answer.candidate and not len(model.complementary_constraints):
            self._ending = Ending(answer.chain, answer.candidate, sense)
        if options.honor_original_bounds and options.bound_relax_factor:
            result = within_bounds(result, self.solved)
        if request:
            result = request.answer(result, self._ending, log)
        wrong_after = check_after(model, result, options, limits)
        return with_remarks(result, [label, undefined_curvature(answer), wrong_derivatives, wrong_after])


def _read(given: Any, options: Options) -> Problem:
    problem = as_problem(given, options.objno)
    if options.objno not in (None, problem.objective_index + 1):
        raise OptionError("objno chooses an objective as an .nl file is read, so it needs the file's path")
    check_model(problem, options.relax_integrality)
    return without_huge_bounds(problem, options)


def _open_log(given: Any, options: Options, streams: Sequence[TextIO], stack: ExitStack) -> Log:
    outputs = [(stream, options.print_level or 0) for stream in streams]
    if options.output_file:
        inputs = model_files(given) if isinstance(given, str | os.PathLike) else []
        inputs += given.paths if isinstance(given, NlProblem) else []
        refuse_to_overwrite(options.output_file, "the output_file", [*inputs, options.option_file_name])
        file = stack.enter_context(log_file(options.output_file, options.file_append))
        outputs.append((file, options.file_print_level))
    frequency = options.print_frequency_iter, options.print_frequency_time
    return Log([] if options.suppress_all_output else outputs, *frequency)
