"""The option detect_simple_bounds: a constraint that is linear in one variable becomes a bound of that variable."""

from typing import Any

import casadi
import numpy as np

from alrel.runtime.arrays import Vector


class SimpleBounds:
    def __init__(self, oracle: Any) -> None:
        x, p = oracle.sx_in() if oracle.is_a("SXFunction") else oracle.mx_in()
        g = casadi.vec(oracle.call([x, p], True, False)[1])
        rows, columns = (np.array(each, int) for each in casadi.jacobian_sparsity(g, x).get_triplet())
        is_nonlinear = np.array(casadi.which_depends(g, x, 2, True), bool)
        is_simple = (np.bincount(rows, minlength=g.nnz()) == 1)[rows] & ~is_nonlinear[rows]
        self.rows, self.variables = rows[is_simple], columns[is_simple]
        simple = g[self.rows.tolist()]
        self._lines = casadi.Function("lines", [x, p], [casadi.jtimes(simple, x, casadi.DM.ones(x.shape)), simple])

    def moved(self, p: Vector, bounds: Vector, constraint_bounds: Vector) -> tuple[Vector, Vector]:
        """Returns both kinds of bounds, each in two rows, with those of the simple constraints on their variables."""
        self.slopes, offsets = (each.full().ravel() for each in self._lines(0, p))
        self.is_moved = self.slopes != 0
        rows, variables = self.rows[self.is_moved], self.variables[self.is_moved]
        self.limits = np.sort(
            (constraint_bounds[:, rows] - offsets[self.is_moved]) / self.slopes[self.is_moved], axis=0
        )
        self.bounds, constraint_bounds = bounds.copy(), constraint_bounds.copy()
        np.maximum.at(self.bounds[0], variables, self.limits[0])
        np.minimum.at(self.bounds[1], variables, self.limits[1])
        constraint_bounds[:, rows] = [[-np.inf], [np.inf]]
        return self.bounds, constraint_bounds

    def hand_back(self, lam_x: Vector, lam_g: Vector) -> None:
        """Gives each bound's multiplier to the first constraint that has set that bound."""
        rows, variables, slopes = (each[self.is_moved] for each in (self.rows, self.variables, self.slopes))
        sides = (lam_x[variables] > 0).astype(int)
        setting = np.flatnonzero(self.limits[sides, np.arange(len(rows))] == self.bounds[sides, variables])
        owned, firsts = np.unique(variables[setting], return_index=True)
        lam_g[rows[setting[firsts]]] = lam_x[owned] / slopes[setting[firsts]]
        lam_x[owned] = 0
