"""The executable's entry. It imports next to nothing, since a resident process may take the call over."""

import gc
import os
import sys

TYPE_CHECKING = False  # as typing's, without the time to import that
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import NoReturn


def run() -> "NoReturn":
    # Both only cost time here: a solve makes no cycles worth collecting, and no large matrix products.
    gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    code = None
    if os.environ.get("ALREL_RESIDENT"):
        from ampl_driver.resident import call_resident  # start-up time

        try:
            code = call_resident(_run_here)
        except KeyboardInterrupt:
            code = _interrupted()
    code = _run_here() if code is None else code
    gc.freeze()  # so does the collection at exit
    sys.exit(code)


def _run_here() -> int:
    try:
        from ampl_driver.command import run_as_process  # start-up time

        return run_as_process()
    except KeyboardInterrupt:
        return _interrupted()


def _interrupted() -> int:
    """Answers a Ctrl-C that comes before the command can."""
    print("alrel: interrupted", file=sys.stderr)
    return 1


def main(words: "Sequence[str]", as_ipopt: bool = False) -> int:
    from ampl_driver.command import run_command  # start-up time

    return run_command(words, as_ipopt)
