"""Solves symmetric indefinite systems of one sparsity pattern, and tells their inertia."""

import math
from copy import copy
from time import perf_counter

from alrel._native import Ldl, Sparsity
from alrel.errors import ModelError
from alrel.linalg.factors import LastFactors
from alrel.linalg.ordering import is_heavy, planned
from alrel.options import Settings
from alrel.runtime.arrays import TINY, Indices, Vector
from alrel.runtime.machine import available_bytes, thread_count
from alrel.scaling.meter import Meter

BYTES_PER_FACTOR_ENTRY = 16  # with the fronts that are being worked on


class FactorizationSettings(Settings):
    thresholds: tuple[float, ...] = (1e-12, 1e-10, 1e-8, 1e-5, 1e-2)  # for pivots; a loose one keeps the factors sparse
    accurate: float = 1e-10  # a relative residual that ends refinement
    usable: float = 1e-8  # with a larger one, the threshold tightens
    rough: float = 1e-5  # one that does for a predictor
    least_accurate: float = 1e-3  # with a larger one, the matrix counts as singular
    most_refinements: int = 10
    analysis_cost: float = 3  # in factorizations. Once pivots off the plan have wasted as much, it is made anew.
    heavy_overrun: float = 2  # of the planned work. Delays that add more are not worth keeping.
    least_planned: int = 200  # unknowns. With fewer, no plan saves time.
    threaded_entries: float = 1e5  # of the factors. With fewer, starting a thread costs as much as it saves.


SETTINGS = FactorizationSettings.default


class SymmetricSolver:
    def __init__(self, size: int, rows: Indices, columns: Indices, meter: Meter) -> None:
        """`rows` and `columns` place the entries of one triangle. Repeated ones add up."""
        self.pattern = rows, columns
        self.size = size
        self.matrix = Sparsity(size, size, rows, columns)
        self.report_to(meter)
        self.reset()
        self._patience = SETTINGS.analysis_cost
        self._analyse(None)

    def _analyse(self, values: Vector | None) -> None:
        """Plans the order of the pivots. With values, it also pairs unknowns for pivots of size two."""
        started = perf_counter()
        self._last.ldl = None  # or the old factors would outlive the new plan
        self._ldl = planned(self.matrix, len(self.pattern[0]), values, self._check_limits)
        self._is_paired = values is not None
        needed = BYTES_PER_FACTOR_ENTRY * self._ldl.factor_entries
        if needed > 1e8 and needed > available_bytes():
            raise ModelError(
                f"the factors of the model's Newton matrix are too large for the memory: about {needed / 1e9:.1f} GB. "
                "inner=asa needs none."
            )
        self._is_long = self._ldl.factor_entries > SETTINGS.threaded_entries
        self._threads = thread_count() if self._is_long else 1
        self._wasted = 0.0
        self.times.ordering += perf_counter() - started

    def twin(self) -> "SymmetricSolver":
        """Returns a solver with the same ordering, and no factors yet."""
        other = copy(self)
        other._ldl = Ldl(self._ldl)
        other._negative = None
        return other

    def report_to(self, meter: Meter, last: LastFactors | None = None) -> None:
        """Charges the work to this meter from now on, and records each factorization in `last`."""
        self.counts = meter.counts
        self.times = meter.times
        self._check_limits = meter.check_limits
        self._last = last or LastFactors()

    def reset(self) -> None:
        """Prepares for another run. The analysis is kept."""
        self._strictness = 0
        self._first_error = math.inf

    def pivot_strictly(self) -> None:
        """Takes the strictest pivot threshold, for a matrix whose diagonal is of no use."""
        self._strictness = len(SETTINGS.thresholds) - 1

    def factor_once(self, values: Vector) -> int | None:
        """Does what `factor` does, for a single matrix, where no sequence shows the threshold and the pivots' order."""
        self._strictness = len(SETTINGS.thresholds) - 2
        if self.factor(values) is None:  # delayed pivots may have overflowed the fronts
            self._analyse(values)
            self.factor(values)
        return self._negative

    def factor(self, values: Vector, most_negative: int | None = None) -> int | None:
        """Returns the number of negative eigenvalues, or None if the matrix is singular. `values` is kept, not copied.

        With more than `most_negative`, it stops early, and there is nothing to solve with.
        """
        if self._needs_pairs:
            self._analyse(values)
            self._strictness = 0
        elif self._wasted > self._patience:
            self._plan_again(values)
        started = perf_counter()
        ldl = self._ldl
        self._values = values
        self._most_negative = self.size if most_negative is None else most_negative
        self._negative = None  # in case a limit ends the factorization
        check = self._check_limits if self._is_long else None
        if check:
            check()
        negative = ldl.factor(values, SETTINGS.thresholds[self._strictness], self._threads, self._most_negative, check)
        self._negative = negative if ldl.has_factors else None
        if self.size > SETTINGS.least_planned and ldl.has_factors:  # how far a stopped one got depends on the threads
            self._wasted += ldl.overrun
        self._last.ldl = ldl
        self._last.size = self.size
        self._last.scales = None
        self.counts.factorizations += 1
        self.times.factorization += perf_counter() - started
        return negative

    @property
    def _needs_pairs(self) -> bool:
        """Tells whether single pivots have proved inaccurate on a mesh, whose condition they square.

        A stricter threshold would only delay them from front to front.
        """
        may_plan = self._patience < math.inf and not self._is_paired
        return may_plan and self._strictness > 0 and self._is_long and is_heavy(self._ldl, len(self.pattern[0]))

    def _plan_again(self, values: Vector) -> None:
        """Keeps the pivots as they came if few of them left the plan, and otherwise pairs the unknowns anew."""
        if self._ldl.overrun > SETTINGS.heavy_overrun:
            if self._is_paired:  # that has not helped, so the threshold may be stricter than is needed now
                self._strictness = max(0, self._strictness - 1)
            self._analyse(values)
        elif self._ldl.has_factors:
            started = perf_counter()
            self._ldl.keep_pivots()
            self.times.ordering += perf_counter() - started
        else:
            return
        self._wasted = 0.0
        self._patience = 2 * self._patience

    def borrowed(self) -> "SymmetricSolver":
        """Returns a solver for other matrices of this pattern.

        It shares the analysis and the factors' memory, and never plans anew.
        """
        other = copy(self)
        other._patience = math.inf
        return other

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        """Returns the solution, or None if the matrix is numerically singular or its inertia proves to be another.

        A rough solution goes unchecked, if the last one that was checked had a few digits right at once.
        """
        if self._negative is None:
            return None
        if is_rough and self._first_error <= SETTINGS.rough:
            return self.substitute(right_side)
        solution, error = self._refine(right_side)
        while error > SETTINGS.usable and self._strictness + 1 < len(SETTINGS.thresholds):
            self._strictness += 1
            if self._negative != self.factor(self._values, self._most_negative):
                self._negative = None
                return None
            solution, error = self._refine(right_side)
        return solution if error < SETTINGS.least_accurate else None

    def solve_once(self, values: Vector, right_side: Vector) -> Vector | None:
        """Factors another matrix, of any inertia, and returns the solution with it if that is accurate enough."""
        last = len(SETTINGS.thresholds) - 1
        for strictness in range(self._strictness, last + 1):
            self._strictness = strictness
            if self.factor(values) is not None:
                solution, error = self._refine(right_side)
                if error <= (SETTINGS.usable if strictness < last else SETTINGS.least_accurate):
                    return solution
        return None

    def substitute(self, right_side: Vector) -> Vector:
        """Solves with the factors as they are, and does not check the result."""
        started = perf_counter()
        solution = self._ldl.solve(right_side)
        self.times.substitution += perf_counter() - started
        return solution

    def _refine(self, right_side: Vector) -> tuple[Vector, float]:
        """Returns the best solution that iterative refinement finds, and its relative residual."""
        started = perf_counter()
        best = right_side
        least = math.inf
        solution = None
        for rounds in range(SETTINGS.most_refinements):
            solution, residual, length, size = self._ldl.refine(self._values, right_side, solution)
            error = residual / (min(length, 1e6 * size) + size + TINY)
            if rounds == 0:
                self._first_error = error
            is_converging = error < least / 2
            if error < least:
                best = solution
                least = error
            if error <= SETTINGS.accurate or not is_converging:
                break
        if rounds > 1 and SETTINGS.thresholds[self._strictness] < 1e-8:  # the next had better be more careful
            self._strictness += 1
        self.times.substitution += perf_counter() - started
        return best, least
