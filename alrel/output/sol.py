"""Writes a .sol file, in the text form that AMPL, Pyomo and JuMP all read."""

import re
from codecs import BOM_UTF8

import numpy as np

from alrel._native import format_lines
from alrel.nl.problem import CONSTRAINTS, VARIABLES, NlProblem
from alrel.output.log import headline
from alrel.output.suffixes import IIS, constraint_entries, constraint_suffixes, entries, variable_suffixes
from alrel.result import Result, Status
from alrel.runtime.arrays import Indices, Vector

REFUSED = 510  # the solve_result_num for a model that was read, but not solved
REAL = 4  # added to a suffix's kind
BOUND_SUFFIXES = ("ipopt_zU_out", "ipopt_zL_out")  # in Ipopt's order
IIS_TABLE = (  # as AMPL's other solvers have it
    "\n0\tnon\tnot in the iis\n1\tlow\tat lower bound\n2\tfix\tfixed\n3\tupp\tat upper bound\n4\tmem\tmember\n"
    "5\tpmem\tpossible member\n6\tplow\tpossibly at lower bound\n7\tpupp\tpossibly at upper bound\n"
)
IPOPT_WORDS = {
    Status.INFEASIBLE: "Problem may be infeasible.",
    Status.INFEASIBLE_AND_UNBOUNDED: "Problem may be infeasible.",
    Status.UNBOUNDED: "The problem might be unbounded.",
    Status.TIME_LIMIT: "Maximum CPU Time Exceeded.",
}


def solve_message(result: Result) -> str:
    return f"{headline(result)}\n{result.message}".strip()


def format_solution(problem: NlProblem, result: Result, with_rc: bool = True, like_ipopt: bool = False) -> bytes:
    """`problem` has the bounds that the solve kept.

    Some readers of Ipopt's files count lines, and look for its words. `like_ipopt` is for them.
    """
    message, suffixes = solve_message(result), variable_suffixes(result)
    if like_ipopt:
        message = f"{headline(result)}. {IPOPT_WORDS.get(result.status, '')}".strip()
        suffixes = {name: suffixes[name] for name in BOUND_SUFFIXES} | suffixes
    parts = [b" \n" * like_ipopt, format_point(problem, message, result.duals, result.x, result.status.value)]
    for name, values in suffixes.items():
        if with_rc or name != "rc":
            indices = entries(name, values, problem.lower, problem.upper)
            parts.append(_suffix(name, VARIABLES, values, indices, even_if_empty=like_ipopt and name in BOUND_SUFFIXES))
    for name, values in constraint_suffixes(result).items():
        parts.append(_suffix(name, CONSTRAINTS, values, constraint_entries(name, values)))
    return b"".join(parts)


def format_refusal(content: bytes, objective: int, message: str) -> bytes:
    """For an .nl file whose header has been read, whatever became of the rest."""
    lines = re.split(rb"[\r\n]+", content.removeprefix(BOM_UTF8), maxsplit=2)
    first, second = (line.partition(b"#")[0] for line in lines[:2])
    count, *words = first[1:].split() or [b"0"]
    options, (n, m) = [int(word) for word in words[: int(count)]], map(int, second.split()[:2])
    vbtol = float([*words[int(count) :], 0][0]) if options[1:2] == [3] else None
    return _heading(message, options, vbtol, [m, 0, n, 0]) + b"objno %d %d\n" % (objective, REFUSED)


def format_point(problem: NlProblem, message: str, duals: Vector, x: Vector, code: int | None) -> bytes:
    """Without a code, the values end the file."""
    sizes = [len(problem.constraint_lower), len(duals), len(problem.lower), len(x)]
    ending = b"" if code is None else b"objno %d %d\n" % (problem.objective_index, code)
    heading = _heading(message, problem.file.options, problem.file.vbtol, sizes)
    return heading + format_lines(np.nan_to_num(np.r_[duals, x]), None) + ending


def _heading(message: str, options: list[int], vbtol: float | None, sizes: list[int]) -> bytes:
    options = options + [0] * (3 - len(options))  # readers insist on three
    numbers = [len(options), *options, *sizes] if vbtol is None else [len(options) + 2, *options, *sizes, vbtol]
    # An empty line ends the message, and so does the word Options.
    lines = [line for line in message.splitlines() if line.strip() not in ("", "Options")]
    return "\n".join([*lines, "", "Options", *map(repr, numbers), ""]).encode(errors="replace")


def _suffix(name: str, kind: int, values: Vector, indices: Indices, even_if_empty: bool = False) -> bytes:
    if name == IIS:  # integers, with a table of their names
        table = IIS_TABLE.count("\n") + 1
        heading = f"suffix {kind} {len(indices)} {len(name) + 1} {len(IIS_TABLE) + 1} {table}\n{name}\n{IIS_TABLE}\n"
    else:
        heading = f"suffix {kind + REAL} {len(indices)} {len(name) + 1} 0 0\n{name}\n"
    return heading.encode() + format_lines(1.0 * values[indices], indices) if len(indices) or even_if_empty else b""
