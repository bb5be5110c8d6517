"""Ipopt as an AMPL solver executable."""

import os
import re
import struct
import subprocess
from pathlib import Path

import numpy as np

from alrel.model.nl.files import read_content
from alrel.runtime.arrays import Vector
from alrel_compare.records import Claim

STATUSES = {0: "optimal", 1: "acceptable", 2: "infeasible", 3: "unbounded", 4: "iteration_limit"}  # by hundreds
_LOG_LINE = re.compile(r"^ *\d+r? *(-?\d\.\d+e[-+]\d+) +(\d\.\d+e[-+]\d+) +(\d\.\d+e[-+]\d+) ", re.MULTILINE)


def prepare(path: str) -> None:
    Path("model.nl").write_bytes(read_content(path))


def run_executable(executable: str, time_limit: float) -> Claim:
    command = [executable, "model.nl", "-AMPL", f"max_cpu_time={time_limit}"]
    environment = {name: value for name, value in os.environ.items() if name != "ipopt_options"}
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, check=False)
    if not os.path.exists("model.sol"):
        return Claim("crash" if done.returncode < 0 else "error", False, None, None, None, None, None, [])
    code, duals, x = read_solution(Path("model.sol").read_bytes())
    status = "acceptable" if code == 1 else "time_limit" if code in (401, 402) else STATUSES.get(code // 100, "failed")

    def count(label: str) -> int | None:
        found = re.search(rf"Number of {label}[ .:=]+(\d+)", done.stdout)
        return int(found[1]) if found else None

    history = [
        (float(objective), float(primal), float(dual)) for objective, primal, dual in _LOG_LINE.findall(done.stdout)
    ]
    counts = count("Iterations"), count("objective function evaluations"), count("objective gradient evaluations")
    return Claim(status, code < 100, x if len(x) else None, duals if len(duals) else None, *counts, history)


def read_solution(content: bytes) -> tuple[int, Vector, Vector]:
    """The solve_result_num, the duals and x. The ASL answers a binary model in binary."""
    if content[4:10] == b"binary":
        records, at = [], 0
        while at < len(content):
            (length,) = struct.unpack_from("i", content, at)
            records.append(content[at + 4 : at + 4 + length])
            at += length + 8
        first = 1 + next(k for k, record in enumerate(records) if record.startswith(b"Options"))
        duals, x, ending = records[first : first + 3]
        return struct.unpack_from("ii", ending)[1], np.frombuffer(duals), np.frombuffer(x)
    words = re.split(rb"^Options\s*$", content, maxsplit=1, flags=re.MULTILINE)[1].split()
    has_vbtol = int(words[0]) > 4 and int(words[2]) == 3
    sizes = 1 + int(words[0]) - 2 * has_vbtol
    start = sizes + 4 + has_vbtol
    middle = start + int(words[sizes + 1])
    end = middle + int(words[sizes + 3])
    return int(words[end + 2]), np.array(words[start:middle], float), np.array(words[middle:end], float)
