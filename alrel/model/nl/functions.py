"""A Problem's functions, from the compiled evaluator."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from alrel._native import Expressions, NlFile, TooLarge
from alrel.errors import ModelError
from alrel.model.problem import Problem
from alrel.runtime.arrays import Indices, Pattern, Vector
from alrel.runtime.machine import available_bytes, thread_count

BYTES_PER_ENTRY = 100  # of a derivative matrix, with its copies in the layout, the Newton matrix and the iterates
MOST_ENTRIES = 2**28  # indices have 32 bits
SMALL = 10**5
ENTRIES_PER_OPERATION = 10
REMEDY = "Give a long sum that stands in many places a variable of its own"


@contextmanager
def room_for_entries(operations: int | None = None) -> Iterator[int]:
    """Yields how many entries a matrix may have. A larger one is refused before its values take any room.

    With the count of the model's `operations`, it must also stay in proportion to that, or else TooLarge is raised.
    """
    most = int(min(MOST_ENTRIES, max(0, available_bytes()) / BYTES_PER_ENTRY))
    if operations is not None:
        yield min(most, SMALL + ENTRIES_PER_OPERATION * operations)
        return
    try:
        yield most
    except TooLarge as error:
        remedy = ", or set hessian_approximation=limited-memory" if str(error) == "Hessian" else ""
        raise ModelError(
            f"the model's {error} is too large for the memory: it has over {most:,} entries. {REMEDY}{remedy}."
        ) from None


class CompiledFunctions(Problem):
    file: NlFile
    # These are filled on first use. The copies with other bounds share them.
    liftings: list[Any]  # holds long_sums.py's Lifting
    reformulations: dict[bool, Any]  # holds epigraphs.py's compiled functions
    _graph: list[Expressions | None]

    def use_file(self, file: NlFile) -> None:
        self.file = file
        self.jacobian_pattern = file.jacobian_pattern()
        self.liftings = []
        self.reformulations = {}
        self._graph = []

    def expressions_with_kinks(self) -> Expressions | None:
        """Returns the model's graph, or None if the model is plainly smooth."""
        if not self._graph:
            self._graph.append(self.file.expressions_with_kinks())
        return self._graph[0]

    def degrees(self) -> tuple[int, Indices]:
        degrees = self.file.degrees(self.lower == self.upper)
        return int(degrees[-1]), degrees[:-1]

    def floor_of_squares(self, sense: float) -> float | None:
        sign, constant = self.file.squares()
        return constant if sign == sense else None

    def gauss_newton(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.file.gauss_newton(x, objective_weight, constraint_weights)

    def source(self) -> NlFile:
        self.file.use_threads(thread_count())
        return self.file

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self.file.values(x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self.file.derivatives(x)

    def hessian_pattern(self) -> Pattern:
        with room_for_entries() as most:
            return self.file.hessian_pattern(most)

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.file.hessian(x, objective_weight, constraint_weights)
