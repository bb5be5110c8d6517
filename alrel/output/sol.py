"""Writes a .sol file, in the text form that AMPL, Pyomo and JuMP all read."""

import re
from codecs import BOM_UTF8

import numpy as np

from alrel._native import format_lines
from alrel.model.nl.problem import CONSTRAINTS, VARIABLES, NlProblem
from alrel.output.log import headline
from alrel.output.suffixes import IIS, constraint_entries, constraint_suffixes, entries, variable_suffixes
from alrel.result import Result, Status
from alrel.runtime.arrays import Indices, Vector

REFUSED = 510  # the solve_result_num for a model that was read, but not solved
ASL_PIECE = 511  # the ASL reads a line in pieces of so many bytes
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


def format_solution(problem: NlProblem, result: Result, for_ampl: bool = False, like_ipopt: bool = False) -> bytes:
    """Returns the content of a .sol file. `problem` has the bounds that the solve kept.

    AMPL computes the suffix rc itself, and shows the values of iis by their names in a table. Nobody else gets that
    table, since Pyomo's readers lose their place in it.

    Some readers of Ipopt's files count lines, and look for its words. `like_ipopt` is for them.
    """
    message = solve_message(result)
    suffixes = variable_suffixes(result)
    parts = []
    if like_ipopt:
        parts.append(b" \n")
        message = f"{headline(result)}. {IPOPT_WORDS.get(result.status, '')}".strip()
        suffixes = {name: suffixes[name] for name in BOUND_SUFFIXES} | suffixes
    parts.append(format_point(problem, message, result.duals, result.x, result.status.value))
    tables = {IIS: IIS_TABLE} if for_ampl else {}
    for name, values in suffixes.items():
        indices = entries(name, values, problem.lower, problem.upper)
        is_wanted = len(indices) > 0 or (like_ipopt and name in BOUND_SUFFIXES)
        if is_wanted and not (for_ampl and name == "rc"):
            parts.append(_suffix(name, VARIABLES, values, indices, tables.get(name)))
    for name, values in constraint_suffixes(result).items():
        indices = constraint_entries(name, values)
        if len(indices):
            parts.append(_suffix(name, CONSTRAINTS, values, indices, tables.get(name)))
    return b"".join(parts)


def format_refusal(content: bytes, objective: int, message: str) -> bytes:
    """Returns a .sol file without values, for an .nl file whose header has been read, whatever became of the rest."""
    lines = re.split(rb"[\r\n]+", content.removeprefix(BOM_UTF8), maxsplit=2)
    first, second = (line.partition(b"#")[0] for line in lines[:2])
    words = first[1:].split()  # the count of the options, the options, and perhaps vbtol
    count = int(words.pop(0)) if words else 0
    options = [int(word) for word in words[:count]]
    n, m = map(int, second.split()[:2])
    vbtol = None
    if len(options) > 1 and options[1] == 3:
        rest = words[count:]
        vbtol = float(rest[0]) if rest else 0.0
    return _heading(message, options, vbtol, [m, 0, n, 0]) + b"objno %d %d\n" % (objective, REFUSED)


def format_point(problem: NlProblem, message: str, duals: Vector, x: Vector, code: int | None) -> bytes:
    """Returns a .sol file up to its suffixes. Without a code, the values end it."""
    sizes = [len(problem.constraint_lower), len(duals), len(problem.lower), len(x)]
    ending = b"" if code is None else b"objno %d %d\n" % (problem.objective_index, code)
    heading = _heading(message, problem.file.options, problem.file.vbtol, sizes)
    return heading + format_lines(np.nan_to_num(np.r_[duals, x]), None) + ending


def _heading(message: str, options: list[int], vbtol: float | None, sizes: list[int]) -> bytes:
    options = options + [0] * (3 - len(options))  # readers insist on three
    numbers: list[float] = [len(options), *options, *sizes]
    if vbtol is not None:
        numbers[0] += 2
        numbers.append(vbtol)
    return _message(message) + "\n".join(["Options", *map(repr, numbers), ""]).encode()


def _message(text: str) -> bytes:
    """Returns the message with the empty line that ends it, and with nothing that would end it sooner.

    The word Options would, and so would a line break that the ASL reads apart from its line.
    """
    lines = [line.encode(errors="replace") for line in text.splitlines() if line.strip() not in ("", "Options")]
    padded = [line if len(line) % ASL_PIECE else line + b" " for line in lines]
    return b"".join(line + b"\n" for line in padded) + b"\n"


def _suffix(name: str, kind: int, values: Vector, indices: Indices, table: str | None) -> bytes:
    flags = kind if name == IIS else kind + REAL
    table_text = table + "\n" if table else ""
    table_lines = table_text.count("\n")
    heading = f"suffix {flags} {len(indices)} {len(name) + 1} {len(table_text)} {table_lines}\n{name}\n{table_text}"
    return heading.encode() + format_lines(values[indices].astype(float, copy=False), indices)
