"""Solves symmetric indefinite systems of one sparsity pattern, and tells their inertia."""

import os
from importlib.util import find_spec
from time import perf_counter

import numpy as np

from alrel._native import Ldl, Sparsity, largest
from alrel._types import Indices, Vector
from alrel.errors import ModelError
from alrel.memory import available_bytes
from alrel.problem.scaled import Meter

# A loose pivot threshold keeps the factors sparse. It tightens when refinement fails.
THRESHOLDS = (1e-12, 1e-10, 1e-8, 1e-5, 1e-2)
ACCURATE, USABLE, ROUGH = 1e-10, 1e-8, 1e-5  # relative residuals
MOST_REFINEMENTS = 10
DISSECTION_FLOPS_PER_ENTRY = 2e4  # from here on, nested dissection tends to repay its own time
ANALYSIS_COST = 5  # in factorizations. Once delayed pivots have wasted as much, they are planned for.
THREADED_FLOPS = 5e7
BYTES_PER_FACTOR_ENTRY = 16  # with the fronts that are being worked on


def thread_count() -> int:
    """Every core that the process may use, unless OMP_NUM_THREADS asks for fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(wanted) if wanted.isdecimal() and int(wanted) else 16)


class SymmetricSolver:
    def __init__(self, size: int, rows: Indices, columns: Indices, meter: Meter) -> None:
        """The entries of one triangle. Repeated ones add up."""
        self.pattern, self.size = (rows, columns), size
        self.matrix = Sparsity(size, size, rows, columns)
        self.report_to(meter)
        self.reset()
        self._patience = ANALYSIS_COST
        self._analyse(None)

    def _analyse(self, values: Vector | None) -> None:
        started = perf_counter()
        self._ldl = Ldl(self.size, *self.pattern, values)
        if self._ldl.flops > max(1e9, DISSECTION_FLOPS_PER_ENTRY * len(self.pattern[0])) and find_spec("pymetis"):
            import pymetis  # optional, and start-up time

            order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*self._ldl.graph()))
            self._ldl.consider(np.array(order, np.int32))
        if (needed := BYTES_PER_FACTOR_ENTRY * self._ldl.factor_entries) > 1e8 and needed > available_bytes():
            raise ModelError(
                f"the factors of the model's Newton matrix are too large for the memory: about {needed / 1e9:.1f} GB. "
                "inner=asa needs none."
            )
        self._threads = thread_count() if self._ldl.flops > THREADED_FLOPS else 1
        self._wasted = 0.0
        self.times.ordering += perf_counter() - started

    def report_to(self, meter: Meter) -> None:
        self.counts, self.times = meter.counts, meter.times

    def reset(self) -> None:
        """Keeps the analysis for another run."""
        self._strictness, self._first_error = 0, np.inf

    def pivot_strictly(self) -> None:
        """For a matrix whose diagonal is no use."""
        self._strictness = len(THRESHOLDS) - 1

    def factor_once(self, values: Vector) -> int | None:
        """As `factor`, for a matrix that has no successors to learn the threshold and the pivots' order from."""
        self._strictness = len(THRESHOLDS) - 2
        if self.factor(values) is None:  # delayed pivots may have overflowed the fronts
            self._analyse(values)
            self.factor(values)
        return self._negative

    def factor(self, values: Vector) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular. `values` is kept, not copied."""
        if self._wasted > self._patience:
            self._patience *= 2
            self._analyse(values)
        started = perf_counter()
        self._values = values
        self._negative = self._ldl.factor(values, THRESHOLDS[self._strictness], self._threads)
        self._wasted += self._ldl.overrun if self.size > 200 and self._negative is not None else 0
        self.counts.factorizations += 1
        self.times.factorization += perf_counter() - started
        return self._negative

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        """None if the matrix is singular to working precision, or its inertia proves to be another.

        A rough solution goes unchecked, if the last one that was checked had a few digits right at once.
        """
        if self._negative is None:
            return None
        if is_rough and self._first_error <= ROUGH:
            return self.substitute(right_side)
        solution, error = self._refine(right_side)
        while error > USABLE and self._strictness + 1 < len(THRESHOLDS):
            self._strictness += 1
            if self._negative != self.factor(self._values):
                self._negative = None
                return None
            solution, error = self._refine(right_side)
        return solution if error < 1e-3 else None

    def solve_aside(self, values: Vector, right_side: Vector) -> Vector | None:
        """With another matrix, of any inertia. What that teaches of the threshold is forgotten."""
        strictness, solution = self._strictness, None
        while solution is None and self._strictness < len(THRESHOLDS):
            if self.factor(values) is not None:
                found, error = self._refine(right_side)
                solution = found if error <= (USABLE if self._strictness < len(THRESHOLDS) - 1 else 1e-3) else None
            self._strictness += 1
        self._strictness = strictness
        return solution

    def substitute(self, right_side: Vector) -> Vector:
        """With the factors as they are, unchecked."""
        started = perf_counter()
        solution = self._ldl.solve(right_side)
        self.times.substitution += perf_counter() - started
        return solution

    def _refine(self, right_side: Vector) -> tuple[Vector, float]:
        started = perf_counter()
        size = largest(right_side)
        best = solution = self._ldl.solve(right_side)
        least = np.inf
        for rounds in range(MOST_REFINEMENTS):
            residual = right_side - self.matrix.symmetric_times(self._values, solution)
            error = largest(residual) / (min(largest(solution), 1e6 * size) + size + 1e-300)
            if not rounds:
                self._first_error = error
            is_converging = error < least / 2
            if error < least:
                best, least = solution, error
            if error <= ACCURATE or not is_converging:
                break
            solution = solution + self._ldl.solve(residual)
        if rounds > 1 and THRESHOLDS[self._strictness] < 1e-8:  # the next factorization had better be more careful
            self._strictness += 1
        self.times.substitution += perf_counter() - started
        return best, least
