"""The Hessians of functions with few nonlinear variables, by Griewank and Toint's partitioned updates.

Each is small, so a few steps show all of it, however many there are. Together they are the blocks of one matrix.
"""

import numpy as np

from alrel._native import Sparsity
from alrel.runtime.arrays import TINY, Indices, Pattern, Vector

SAFE_COSINE = 0.1  # between a step and the error that it shows: from here on, the update is of rank one alone
NO_STEP = 1e-24  # the square of an element's part in a step of length 1


class Elements:
    def __init__(self, entries: Indices, functions: Indices, variables: Indices, n: int) -> None:
        """Each of these entries of the gradients belongs to a function and a variable. The functions ascend."""
        self.entries = entries
        self.functions = functions
        self.variables = variables
        self.n = n
        places = np.arange(len(entries), dtype=np.int32)
        counts = places - np.searchsorted(functions, functions) + 1  # in each row of a block's lower triangle
        self.first = np.repeat(places, counts)
        from_diagonal = np.arange(len(self.first)) - np.repeat(counts.cumsum() - counts, counts)
        self.second = (self.first - from_diagonal).astype(np.int32)
        self.blocks = Sparsity(len(places), len(places), self.first, self.second)
        self.values = np.zeros(len(self.first))
        self._errors = np.zeros(len(places))

        rows = variables[self.first].astype(np.int64)
        columns = variables[self.second].astype(np.int64)
        keys, self.slots = np.unique(np.maximum(rows, columns) * n + np.minimum(rows, columns), return_inverse=True)
        self.pattern: Pattern = (keys // n).astype(np.int32), (keys % n).astype(np.int32)  # of their sum
        self.matrix = Sparsity(n, n, *self.pattern)

    def update(self, step: Vector, changes: Vector) -> None:
        """Applies Bofill's blend of the symmetric rank-one update with Powell's symmetric Broyden update.

        The latter is never singular.
        """
        first, second = self.first, self.second
        functions = self.functions
        s = step[self.variables]
        r = changes[self.entries] - self.blocks.symmetric_times(self.values, s)
        ss = np.bincount(functions, s * s)[functions]
        rs = np.bincount(functions, r * s)[functions]
        rr = np.bincount(functions, r * r)[functions]
        share = np.minimum(1.0, rs * rs / (ss * rr + TINY) / SAFE_COSINE**2)  # of the rank-one update
        self.values += (share * rs / (rs * rs + TINY) * r)[first] * r[second]
        has_moved = ss > NO_STEP
        u = (1 - share) / (ss + TINY) * has_moved * (r - rs / (2 * ss + TINY) * s)
        self.values += u[first] * s[second] + s[first] * u[second]
        self._errors = np.sqrt(rr / (ss + NO_STEP))

    def assembled(self, weights: Vector) -> Vector:
        """Returns the entries of the elements' sum, under the functions' weights."""
        sums = np.bincount(self.slots, weights[self.functions[self.first]] * self.values, len(self.pattern[0]))
        return sums.astype(float, copy=False)  # of no entries, bincount returns integers

    def errors(self, weights: Vector) -> Vector:
        """Returns for each variable the curvature that the elements missed over the last step."""
        sums = np.bincount(self.variables, abs(weights[self.functions]) * self._errors, self.n)
        return sums.astype(float, copy=False)
