"""The instructions of an SX function, as arrays."""

from typing import Any

import casadi
import numpy as np

from alrel.runtime.arrays import Indices, Vector

NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}
CODES = [NAMES.get(code, f"number {code}") for code in range(max(NAMES) + 1)]
LEAST_SERIALIZED = 300  # instructions. Fewer are as quickly asked for one by one.
CHECKED = 40  # of them, to find the serialized ones and again to confirm them
LETTERS = 32  # for each instruction: four integers of four bytes, and two letters a byte


def tape_of(function: Any) -> tuple[Indices, Vector]:
    """Returns the instructions and the constants as native/nl/tape.hpp has them.

    The inputs are x and p, and the outputs f and g. Both pairs are numbered through.
    """
    count = function.n_instructions()
    rows = _serialized(function) if count >= LEAST_SERIALIZED else None
    if rows is None:
        rows = _asked_for(function, range(count))
    codes = rows[:, 0]
    constants = np.ascontiguousarray(rows[codes == casadi.OP_CONST, 2:]).view(float).ravel()
    is_input, is_output = codes == casadi.OP_INPUT, codes == casadi.OP_OUTPUT
    rows[is_input, 2] = rows[is_input, 2] * function.nnz_in(0) + rows[is_input, 3]
    rows[is_output, 1] += rows[is_output, 3]
    return rows, constants


def _asked_for(function: Any, chosen: Any) -> Indices:
    """Returns a row for each instruction, in CasADi's own layout: a constant takes the room of the two arguments."""
    rows = np.zeros((len(chosen), 4), np.int32)
    for row, k in zip(rows, chosen):
        row[0] = code = function.instruction_id(k)
        if code == casadi.OP_CALL:  # it has any number of arguments, and is refused by its name
            continue
        written, read = function.instruction_output(k), function.instruction_input(k)
        row[1] = written[0]
        if code == casadi.OP_CONST:
            row[2:].view(float)[0] = function.instruction_constant(k)
        elif code == casadi.OP_OUTPUT:
            row[2:] = read[0], written[1]
        else:
            row[2:] = read[0], read[-1]
    return rows


def _serialized(function: Any) -> Indices | None:
    """Reads the rows from the function's serialization, which is four times as fast as three calls for each.

    CasADi does not document that format. So this returns None unless a sample agrees with what those calls give.
    """
    count = function.n_instructions()
    text = function.serialize().encode()
    first = _asked_for(function, range(CHECKED)).view(np.uint8).ravel()
    begin = text.rfind((np.c_[first % 16, first // 16] + ord("a")).tobytes())
    if begin < 0 or begin + LETTERS * count > len(text):
        return None
    halves = np.frombuffer(text, np.uint8, LETTERS * count, begin) - ord("a")
    rows = (halves[::2] + 16 * halves[1::2]).view(np.int32).reshape(count, 4)
    sample = np.linspace(0, count - 1, CHECKED).astype(int)
    return rows if np.array_equal(rows[sample], _asked_for(function, sample.tolist())) else None
