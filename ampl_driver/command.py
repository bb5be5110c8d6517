"""Runs the executable. Whatever goes wrong, the user gets one line and no traceback."""

import ctypes
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from alrel import __version__
from alrel.errors import AlrelError
from alrel.options.declared import DECLARED
from alrel.output.files import is_closed_pipe
from alrel.runtime.interrupts import deferred_interrupts
from ampl_driver.arguments import OWN_OPTIONS, USAGE, Arguments
from ampl_driver.launcher import VERSION_AS_IPOPT, write_launcher

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def run_as_process() -> int:
    _keep_freed_memory()
    code = run_command(sys.argv[1:], as_ipopt=os.path.basename(sys.argv[0]).lower() in ("ipopt", "ipopt.exe"))
    _drop_unwritten_output()
    return code


def _drop_unwritten_output() -> None:
    """Python would try again at its exit, and fail with a code of its own."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _keep_freed_memory() -> None:
    """glibc returns large blocks to the system, and each page must then be fetched and cleared again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that it takes
        mallopt(M_TRIM_THRESHOLD, 2**30)


def run_command(words: Sequence[str], as_ipopt: bool) -> int:
    try:
        with deferred_interrupts() as interrupts:
            interrupts.is_answered = True  # by the end of the process
            return _dispatch(Arguments(words, as_ipopt))
    except AlrelError as error:
        cause = str(error)
    except MemoryError:
        cause = "out of memory"
    except KeyboardInterrupt:
        cause = "interrupted"
    except OSError as error:
        if is_closed_pipe(error):  # as under `alrel -= | head`
            return 1
        cause = str(error) if error.filename else f"cannot write the output: {error.strerror}"
    except Exception as error:
        cause = f"internal error, please report it: {error!r}"
    with suppress(OSError):
        print(f"alrel: {cause}", file=sys.stderr)
    return 1


def _dispatch(arguments: Arguments) -> int:
    if arguments.request == "solve":
        from ampl_driver.solve import solve_stub  # start-up time

        return solve_stub(arguments)
    if arguments.request == "functions":
        print(_function_list(arguments.libraries), flush=True)
        return 0
    if arguments.request == "launcher":
        print(f"Wrote {write_launcher(arguments.folder)}. Tools that find it on PATH run alrel in Ipopt's place.")
        return 0
    version = VERSION_AS_IPOPT if arguments.as_ipopt else f"alrel {__version__}"
    print({"usage": USAGE, "version": version}.get(arguments.request) or _option_list(), flush=True)
    return 0


def _function_list(libraries: Sequence[str]) -> str:
    from alrel._native import imported_functions  # start-up time
    from alrel.model.nl.files import function_libraries

    lines = [
        f"{name.decode(errors='replace')}({count if count >= 0 else f'{-count - 1} or more'} arguments)"
        for name, count in imported_functions(function_libraries(libraries))
    ]
    return "\n".join(dict.fromkeys(lines)) or "No imported function was found."


def _option_list() -> str:
    from textwrap import fill  # start-up time

    return "\n".join(
        fill(
            f"{option.help} Takes {option.allowed()}. Default: {option.shown_default()}.",
            100,
            initial_indent=f"{name:<28}",
            subsequent_indent=" " * 28,
        )
        for name, option in sorted((DECLARED | OWN_OPTIONS).items())
    )
