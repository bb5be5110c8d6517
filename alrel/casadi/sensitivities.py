"""The derivatives of nlpsol's outputs by its parameters and bounds, from alrel's sensitivities.

All that moves is a bound, since a parameter is a variable with equal ones. Variables, parameters and constraints are
stacked in that order, and the duals have alrel's sign.
"""

import numpy as np

from alrel.casadi.program import Inputs, Outputs
from alrel.casadi.solves import Solves
from alrel.errors import ModelError
from alrel.runtime.arrays import Vector
from alrel.sensitivity.local import LocalSolution


class Linearization:
    def __init__(self, local: LocalSolution, inputs: Inputs) -> None:
        self.local = local
        self.n, self.n_and_p = len(inputs.x0), len(inputs.x0) + len(inputs.p)
        self.own = local.frame.own
        self.is_pinned = np.r_[inputs.lbx == inputs.ubx, np.ones(len(inputs.p), bool), inputs.lbg == inputs.ubg]
        self.duals = local.tangent.duals[self.own] * local.frame.sense
        # Of two equal bounds, the one counts that the multiplier presses on, as in CasADi.
        self.is_at_upper = np.where(self.is_pinned, local.tangent.duals[self.own] < 0, local.holds[1][self.own])

    def forward(self, seeds: Inputs) -> Outputs:
        """What is not unique or has no derivative is NaN."""
        move = np.array([np.r_[seeds.lbx, seeds.p, seeds.lbg], np.r_[seeds.ubx, seeds.p, seeds.ubg]])
        move[:, self.is_pinned] = np.where(self.is_at_upper, move[1], move[0])[self.is_pinned]
        response = self.local.derivative(self._stacked(move))
        x, _, g = self._parts(response.values[self.own])
        lam_x, lam_p, lam_g = self._parts(0.0 - response.duals[self.own])
        return Outputs(x, np.array([response.objective]), g, lam_x, lam_g, lam_p)

    def reverse(self, seeds: Outputs) -> Inputs:
        """By the KKT matrix's symmetry, the values' seeds tilt the objective, and the duals' seeds move the bounds."""
        local, frame = self.local, self.local.frame
        on_values = self._stacked(np.r_[seeds.x, np.zeros(self.n_and_p - self.n), seeds.g])
        on_duals = self._stacked(-np.r_[seeds.lam_x, seeds.lam_p, seeds.lam_g])
        is_active = local.system.is_active
        move = frame.sense * np.array([on_duals, on_duals]) * is_active
        response = local.derivative(move, -on_values, is_masked=False)
        by_bound = (frame.sense * response.duals + on_values)[self.own] + seeds.f[0] * self.duals
        by_bound = np.where(is_active[self.own], by_bound, 0.0)
        if on_values[local.is_flat].any() or on_duals[local.is_dependent].any():
            by_bound[:] = np.nan
        (lbx, _, lbg), (ubx, _, ubg) = (
            self._parts(np.where(self.is_at_upper == side, by_bound, 0.0)) for side in (0, 1)
        )
        return Inputs(0 * lbx, self._parts(by_bound)[1], lbx, ubx, lbg, ubg, 0 * lbx, 0 * lbg)

    def _stacked(self, values: Vector) -> Vector:
        """Adds zeros for the hidden variables and constraints."""
        stacked = np.zeros((*values.shape[:-1], len(self.local.frame.is_unknown)))
        stacked[..., self.own] = values
        return stacked

    def _parts(self, values: Vector) -> list[Vector]:
        return np.split(values, [self.n, self.n_and_p])


def linearization(solves: Solves, inputs: Inputs, solution: Outputs) -> Linearization | None:
    """Returns None if there is no solution, or it has no sensitivities.

    CasADi may have called the solver with other inputs since. So it solves again from the solution, as a rule without a
    step.
    """
    program = solves.program.parametric
    at_solution = inputs._replace(x0=solution.x, lam_x0=solution.lam_x, lam_g0=solution.lam_g)
    options = program.settings.solver.but(warm_start_init_point="yes", output_file=None, explain=False, starts=1)
    try:
        result = program.session.solve(program.for_inputs(at_solution, is_warm=True), options, [])
        with np.errstate(all="ignore"):
            return Linearization(LocalSolution(program.session.required_ending(result)), inputs)
    except ModelError:
        return None
