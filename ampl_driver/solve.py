"""From stub.nl to stub.sol."""

import io
import os
import sys
from collections.abc import Callable

from alrel import __version__
from alrel.errors import AlrelError, ModelError
from alrel.model.nl.files import model_files, read_content
from alrel.model.nl.problem import NlProblem, SeveralObjectives
from alrel.options.declared import DECLARED, Options, with_front_end_defaults
from alrel.output.files import refuse_to_overwrite, write_atomically
from alrel.output.log import SUMMARY, Log
from alrel.output.sol import format_point, format_refusal, format_solution, solve_message
from alrel.result import Result
from alrel.run.parts import completed
from alrel.runtime.arrays import Vector
from alrel.solver import Session, ignored_options_warning
from ampl_driver.arguments import PRINT_DUALS, PRINT_PRIMALS, QUIET, WRITE, Arguments


def solve_stub(arguments: Arguments) -> int:
    """The exit code. A modelling system takes any but 0 to mean that there is no .sol to read."""
    options = Options(with_front_end_defaults(arguments.options), like_ipopt=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = Log([(sys.stdout, 0 if options.suppress_all_output else options.print_level)])
    model_path, solution_path = arguments.paths()
    if arguments.wantsol & WRITE:
        inputs = [*model_files(model_path), *arguments.libraries, options.option_file_name]
        refuse_to_overwrite(solution_path, "the solution", inputs)
    if arguments.echoes and arguments.options:
        log.write(SUMMARY, "\n".join(f"{name}={value}" for name, value in arguments.options.items()) + "\n")
    for name in arguments.questions:
        log.write_verbatim(0, _answer(name, options, arguments))
    if options.ignored:
        log.warn(ignored_options_warning(options))
    problem = None
    try:
        problem = NlProblem.from_path(model_path, arguments.libraries, options.objno)
        result = (session := Session()).solve(problem, options, [sys.stdout])
    except ModelError as error:
        # A broken file is the caller's fault, and has no answer. A NaN in a sound one is the user's, and has.
        is_sound = problem is not None or isinstance(error, SeveralObjectives) or "found NaN" in str(error)
        if not (arguments.from_modelling_system and is_sound):
            raise
        Log([(sys.stderr, 0)]).write_verbatim(0, f"alrel: {error}")
        message = f"alrel {__version__}: Model Refused; 0 iterations\n{error}"
        objective = 0 if options.objno is None else options.objno - 1
        _write(solution_path, format_refusal(read_content(model_path), objective, message))
        return 0

    if arguments.wantsol & WRITE:
        _write(solution_path, _solution(session.solved, result, arguments))
    if not arguments.from_modelling_system and not arguments.wantsol & QUIET and options.print_level < SUMMARY:
        log.write_verbatim(0, solve_message(result))
    if arguments.wantsol & PRINT_PRIMALS:
        log.write_verbatim(0, _table("variable", "value", problem.variable_name, result.x))
    if arguments.wantsol & PRINT_DUALS:
        log.write_verbatim(0, _table("constraint", "dual value", problem.constraint_name, result.duals))
    if not arguments.wantsol & WRITE and (failures := session.log_failures + log.failures):  # the output was all
        raise AlrelError(failures[0])
    return 0


def _solution(problem: NlProblem, result: Result, arguments: Arguments) -> bytes:
    if not (problem.file.wants_suffixes or arguments.from_modelling_system):
        # As the ASL writes it. CasADi takes the last lines for x.
        return format_point(problem, solve_message(result), result.duals, result.x, None)
    is_ampl = os.environ.get("version", "").startswith("AMPL")  # noqa: SIM112  (AMPL exports its options)
    return format_solution(problem, result, for_ampl=is_ampl, like_ipopt=arguments.as_ipopt)


def _answer(name: str, options: Options, arguments: Arguments) -> str:
    own = {"wantsol": arguments.wantsol}
    if name == "version":
        return f"alrel {__version__}"
    if name not in DECLARED and name not in own:
        Options({name: "?"})  # which refuses a name that Ipopt lacks too
        return f"{name} is ignored"
    value = own[name] if name in own else getattr(completed(options), name)
    return f"{name}={('no', 'yes')[value] if isinstance(value, bool) else 'not set' if value is None else value}"


def _write(path: str, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise AlrelError(f"cannot write {path}: {error.strerror}") from None


def _table(kind: str, quantity: str, name: Callable[[int], str], values: Vector) -> str:
    rows = [(kind, quantity), *((name(i), repr(value)) for i, value in enumerate(values.tolist()))]
    width = max(len(label) for label, _ in rows)
    return "".join(f"\n{label:<{width}}  {value}" for label, value in rows)
