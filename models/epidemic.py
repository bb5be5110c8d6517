"""Distancing that keeps an epidemic below a limit, by single shooting. Its Jacobian is dense, with many active rows."""

from typing import Any

import numpy as np

import alrel
from alrel.runtime.arrays import Vector

CONTACT, INCUBATION, RECOVERY, SUBSTEPS = 0.4, 0.2, 0.125, 4


class Epidemic:
    """A model of the susceptible, the exposed and the infectious. `limit` may be changed between solves."""

    def __init__(self, weeks: int, real: Any = np.float64) -> None:
        self.weeks, self.real, self.limit = weeks, real, 0.04

    def functions(self, start: float = 0.1) -> alrel.Functions:
        return alrel.Functions(
            lambda u: np.mean(u.astype(self.real) ** 2) + 4 * self.simulated(u)[0].mean(),
            np.full(self.weeks, start),
            gradient=lambda u: 2 * u.astype(self.real) / self.weeks + 4 * self.simulated(u)[1].mean(axis=0),
            lower=0,
            upper=0.9,
            constraints=lambda u: self.simulated(u)[0] - self.real(self.limit),
            constraint_upper=0,
            jacobian=lambda u: self.simulated(u)[1],
        )

    def simulated(self, distancing: Vector) -> tuple[Vector, Vector]:
        """Returns the infectious of each week, and their derivatives."""
        state = np.zeros((3, 1 + self.weeks), self.real)  # the values, and then the derivatives
        state[:, 0] = 0.998, 0.002, 0
        infectious = []
        for week, level in enumerate(distancing.astype(self.real)):
            for _ in range(SUBSTEPS):
                s, e, i = state
                new = CONTACT * (1 - level) * (s * i[0] + s[0] * i)
                new[0] /= 2
                new[1 + week] -= CONTACT * s[0] * i[0]
                state = state + np.array([-new, new - INCUBATION * e, INCUBATION * e - RECOVERY * i])
            infectious.append(state[2])
        return np.array(infectious)[:, 0], np.array(infectious)[:, 1:]
