"""alrel.solve: from what the user gives to a Result."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from alrel.errors import ModelError, OptionError
from alrel.findings.diagnosis import describe_crossed_bounds, describe_undefined, describe_undefined_curvature
from alrel.iteration import Candidate
from alrel.model.checks import (
    check_model,
    relaxation_label,
    with_relaxed_bounds,
    without_constant_constraints,
    without_huge_bounds,
)
from alrel.model.nl.files import model_files
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.files import log_file, refuse_to_overwrite
from alrel.output.log import SUMMARY, Log, headline
from alrel.reformulation.layout import Layout
from alrel.reformulation.long_sums import lifted
from alrel.report.derivative_checks import check_after, check_before
from alrel.report.result import Ending, make_result, scaled_errors
from alrel.result import Residuals, Result, Status
from alrel.run.loop import Outcome
from alrel.run.parts import completed, inner_solver
from alrel.run.progress import Abort, Callback, Observer, Progress, Stop
from alrel.runtime.arrays import Vector, clip
from alrel.runtime.interrupts import deferred_interrupts
from alrel.scaling.scaled import Meter, ScaledProblem
from alrel.scaling.scales import stated_scales
from alrel.schedule.first import GivesUp, Strategy
from alrel.schedule.new_entries import solve_as_patterns_grow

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
    return Session().solve(problem, _checked(options), [sys.stdout], observer)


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
    result = session.solve(problem, _checked(options), [sys.stdout])
    ending = session.required_ending(result)
    return Sensitivities(result, ending, Positions(ending.problem, result))


def _checked(given: Mapping[str, Any]) -> Options:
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
    """Keeps what one solve of a problem leaves for the next: its layout, its symbolic factorization, its penalty."""

    layout: Layout | None = None
    penalty: float | None = None
    solved: Any = None  # the problem of the last solve, without the bounds that count as infinite
    _last: Candidate | None = None  # the point that it returns
    _ending: Ending | None = None  # of a success
    log_failures: list[str]
    _remarks: list[str]  # with which the last solve's message begins

    def required_ending(self, result: Result) -> Ending:
        """That of the last solve, for sensitivities."""
        if not result.success:
            raise ModelError(f"sensitivities need a solution. {headline(result)}\n{result.message}".strip())
        if self._ending is None:
            raise ModelError("sensitivities cannot be had of a model with complementarity")
        return self._ending

    def scaled_errors(self) -> tuple[float, Residuals] | None:
        """The objective and the residuals at the last solve's point, in its scales."""
        with np.errstate(all="ignore"):
            return self._last and scaled_errors(self._last)

    def solve(
        self, given: Any, options: Options, streams: Sequence[TextIO], callback: Observer | None = None
    ) -> Result:
        if not hasattr(given, "set_obj_factor"):
            return self._solve(given, options, streams, callback)
        from alrel.model.nl.nlp import solved_in_place  # start-up time

        return solved_in_place(given, lambda: self._solve(given, options, streams, callback))

    def _solve(self, given: Any, options: Options, streams: Sequence[TextIO], callback: Observer | None) -> Result:
        options = completed(options)
        with ExitStack() as stack:
            log = _open_log(given, options, streams, stack)
            progress = Progress(options, log, stack.enter_context(deferred_interrupts()), callback)
            stack.enter_context(np.errstate(all="ignore"))  # trial points overflow, and are then rejected
            problem = as_problem(given, options.objno)
            if options.objno not in (None, problem.objective_index + 1):
                raise OptionError("objno chooses an objective as an .nl file is read, so it needs the file's path")
            progress.times.reading = perf_counter() - progress.limits.started
            check_model(problem, options.relax_integrality)
            self.solved = stated = without_huge_bounds(problem, options)
            problem = with_relaxed_bounds(stated, options)
            request = None
            if options.asks_for_sipopt:
                from alrel.sensitivity.sipopt import Request  # start-up time

                request = Request(problem, options)
            method = f"method={options.method}, criterion={options.criterion}, inner={options.inner}"
            progress.log.header(problem, method)
            if label := relaxation_label(problem):
                progress.log.warn(label)
            self._ending = self._last = None
            self._remarks = [label, check_before(problem, progress)]
            if options.reformulate_nonsmooth and isinstance(problem, NlProblem) and problem.expressions_with_kinks():
                from alrel.schedule.kinks import Nonsmooth  # start-up time

                result = Nonsmooth(problem, lambda each, ends: self._solve_smooth(each, progress, ends), progress).run()
            elif problem.calls:
                result = solve_as_patterns_grow(
                    problem, progress, lambda each: self._solve_smooth(each, progress), self._forget_layout
                )
            else:
                result = self._solve_smooth(problem, progress)
            progress.limits.is_lifted = True
            if options.honor_original_bounds and problem is not stated:
                x = clip(result.x, stated.lower, stated.upper)
                objective, constraints = stated.values(x)
                result = replace(result, x=x, objective=float(objective), constraints=constraints)
            if result.success and self._last and not len(problem.complementary_constraints):
                self._ending = Ending(problem, self._last, progress.sense)
            progress.limits.interrupts.is_answered |= result.status is Status.INTERRUPTED
            if request:
                result = request.answer(result, self._ending, progress.log)
            result = _with_remarks(result, [*self._remarks, check_after(problem, result, progress)])
            if progress.log.level >= SUMMARY:
                progress.log.summary(result, self.scaled_errors())
            self.log_failures = log.failures
            return _with_remarks(result, log.failures)

    def _forget_layout(self) -> None:
        self.layout = None

    def _solve_smooth(self, problem: Problem, progress: Progress, gives_up: GivesUp = None) -> Result:
        if len(problem.complementary_constraints):
            from alrel.reformulation.complementarity import solve_twice  # start-up time

            return solve_twice(problem, lambda each: self._solve_plain(each, progress, gives_up), progress.note)
        if isinstance(problem, CompiledFunctions) and _takes_hessian(progress.options) and (sparse := lifted(problem)):
            progress.hide_all_but(sparse.n)
            return sparse.restore(self._solve_plain(sparse, progress, gives_up))
        return self._solve_plain(problem, progress, gives_up)

    def _solve_plain(self, problem: Problem, progress: Progress, gives_up: GivesUp) -> Result:
        progress.begin(problem)
        if progress.options.gradient_approximation != "exact" or progress.options.jacobian_approximation != "exact":
            from alrel.reformulation.differences import with_differences  # start-up time

            problem = with_differences(problem, progress.options)
        try:
            with problem.calls.under(progress.limits.enforce) if problem.calls else nullcontext():
                outcome = self._attempt(problem, progress, gives_up)
        except Abort as abort:
            progress.limits.reached = abort.stop
        except KeyboardInterrupt:
            progress.limits.reached = Stop(Status.INTERRUPTED)
        if stop := progress.limits.reached:
            outcome = Outcome(stop.status, progress.best, stop.reason)
        self.penalty = outcome.penalty if outcome.status is Status.OPTIMAL else None
        self._last = outcome.candidate
        if self.layout:
            self.layout.frame.release()
        if candidate := outcome.candidate:
            x, duals = candidate.x, candidate.problem.original_duals(candidate.multipliers)
        else:
            x = np.nan_to_num(clip(problem.start, problem.lower, problem.upper))
            duals = np.zeros(len(problem.constraint_lower))
        result = make_result(problem, x, duals, outcome, progress)
        if problem.calls:
            problem.calls.report_to(result.counts)
        return result

    def _attempt(self, problem: Problem, progress: Progress, gives_up: GivesUp) -> Outcome:
        bounds = ((problem.lower, problem.upper), (problem.constraint_lower, problem.constraint_upper))
        if any(np.count_nonzero(upper - lower >= 0) < len(lower) for lower, upper in bounds):  # inf - inf is no number
            return Outcome(Status.INFEASIBLE, None, describe_crossed_bounds(problem))
        problem, error = without_constant_constraints(problem, progress.options)
        if not (self.layout and self.layout.fits(problem)):
            self.layout = Layout(problem)
        self.layout.problem = problem
        meter = Meter(progress.counts, progress.times, allows_hessian=_takes_hessian(progress.options))
        meter.allows_secants = inner_solver(progress.options.inner).traits.is_second_order
        meter.most_pairs, meter.check_limits = progress.options.limited_memory_max_history, progress.limits.enforce
        if progress.options.halt_on_ampl_error:
            meter.on_undefined = _halt(problem)
        if progress.options.check_derivatives_for_naninf:
            meter.on_undefined_derivative = _refuse_derivative
        unscaled = ScaledProblem(self.layout, meter, stated=stated_scales(self.layout, progress.options))
        outcome = Strategy(unscaled, progress, self.penalty).run(gives_up) if unscaled.n else _judge_constant(unscaled)
        if meter.undefined_curvatures:
            self._remarks.append(describe_undefined_curvature(problem, meter.undefined_curvatures[0]))
        is_blemished = outcome.status is Status.OPTIMAL and error > progress.options.tol
        return outcome._replace(status=Status.ACCEPTABLE) if is_blemished else outcome


def _with_remarks(result: Result, remarks: list[str]) -> Result:
    return replace(result, message="\n".join(filter(None, (*remarks, result.message)))) if any(remarks) else result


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


def _takes_hessian(options: Options) -> bool:
    return inner_solver(options.inner).traits.is_second_order and options.hessian_approximation == "exact"


def _judge_constant(problem: ScaledProblem) -> Outcome:
    """Every variable is fixed."""
    point = problem.evaluate(np.empty(0))
    if point is None:
        return Outcome(Status.EVALUATION_ERROR, None, _undefined(problem.original, problem.original.lower))
    candidate = Candidate(problem, point, np.zeros(problem.m))
    if problem.m:  # the constraints that hold have been freed
        return Outcome(Status.INFEASIBLE, candidate, "Every variable is fixed.")
    return Outcome(Status.OPTIMAL, candidate)


def _undefined(problem: Problem, x: Vector) -> str:
    return f"At this point, {describe_undefined(problem, x)}. Add bounds that keep the variables in its domain."


def _refuse_derivative(problem: Problem, x: Vector, variables: tuple[int, int] | None) -> None:
    """`variables` are those of a second derivative."""
    if variables is None:
        raise Abort(f"At an iterate, {describe_undefined(problem, x)}.")
    names = " and ".join(dict.fromkeys(map(problem.variable_name, variables)))
    raise Abort(f"At an iterate, a second derivative by {names} is not finite.")


def _halt(problem: Problem) -> Callable[[Vector], None]:
    def halt(x: Vector) -> None:
        raise Abort(_undefined(problem, x).replace("At this point", "At a trial point", 1))

    return halt
