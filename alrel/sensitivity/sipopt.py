"""sIPOPT's suffixes and options (Pirnay, López-Negrete and Biegler, 2012)."""

from dataclasses import replace

import numpy as np

from alrel.errors import ModelError
from alrel.model.nl.problem import CONSTRAINTS, VARIABLES, NlProblem
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.log import Log
from alrel.result import Result
from alrel.runtime.arrays import Indices, Vector
from alrel.sensitivity.curvature import ReducedCurvature
from alrel.sensitivity.ending import Ending
from alrel.sensitivity.local import LocalSolution


class Request:
    """Reads the suffixes before the solve, so that bad ones cost no time."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not isinstance(problem, NlProblem):
            raise ModelError("run_sens and compute_red_hessian read suffixes, which this model cannot have")
        self.problem, self.options = problem, options
        self.notes: list[str] = []
        self.is_marked = self._suffix("sens_init_constr", CONSTRAINTS) != 0
        self.steps = [self._step(k + 1) for k in range(options.n_sens_steps * options.run_sens)]
        self.independent = self._numbered("red_hessian", "compute_red_hessian") if options.compute_red_hessian else None

    def _suffix(self, name: str, kind: int = VARIABLES) -> Vector:
        """AMPL leaves out a suffix that is all zeros."""
        values = self.problem.suffix(name, kind)
        count = len(self.problem.constraint_lower if kind == CONSTRAINTS else self.problem.lower)
        return np.zeros(count) if values is None else values

    def _numbered(self, name: str, option: str) -> Indices:
        numbers = self._suffix(name)
        if not len(chosen := np.flatnonzero(numbers > 0)):
            raise ModelError(f"{option} needs the suffix {name} on a variable of the model")
        return chosen[np.argsort(numbers[chosen], kind="stable")]

    def _step(self, number: int) -> tuple[Indices, Vector]:
        problem, (rows, columns) = self.problem, self.problem.jacobian_pattern
        parameters = self._numbered(f"sens_state_{number}", "run_sens")
        is_tied = np.isin(parameters, columns[self.is_marked[rows]]) | (problem.lower == problem.upper)[parameters]
        if problem.suffix(name := f"sens_state_value_{number}", VARIABLES) is None:
            self.notes.append(
                f"The model exports no suffix {name}, so sens_sol_state_{number} is the estimate at zero."
            )
        values = self._suffix(name)[parameters]
        faults = (~is_tied, "no constraint with sens_init_constr"), (~np.isfinite(values), "no finite value")
        for is_bad, what in faults:
            if is_bad.any():
                raise ModelError(f"{problem.variable_name(parameters[is_bad][0])} has sens_state_{number}, but {what}")
        return parameters, values

    def answer(self, result: Result, ending: Ending | None, log: Log) -> Result:
        """The solution is never lost: what cannot be computed is told in the message."""
        estimates, notes = [], self.notes.copy()
        try:
            if ending is None:
                raise ModelError("the model has complementarity" if result.success else "the solve did not succeed")
            local = LocalSolution(ending)
            for number, step in enumerate(self.steps, 1):
                estimate, told = self._estimate(local, *step)
                estimates.append(estimate)
                notes += [f"sens_sol_state_{number}: {note}." for note in told]
            if self.independent is not None:
                reduced = ReducedCurvature(local, local.frame.own[self.independent])
                log.write(0, self._printed(reduced.inverse()))
                notes += reduced.notes
        except ModelError as error:
            notes.append(f"No sensitivities: {error}.")
        return replace(result, sipopt=estimates, message="\n".join([result.message, *notes]).strip())

    def _estimate(
        self, local: LocalSolution, parameters: Indices, values: Vector
    ) -> tuple[dict[str, Vector], list[str]]:
        frame, tangent, n = local.frame, local.tangent, len(self.problem.lower)
        dx, move = np.zeros(frame.n), np.zeros_like(frame.bounds)
        variables, constraints = frame.own[:n], frame.own[n:]
        dx[variables[parameters]] = values - tangent.values[variables[parameters]]
        move[:, : frame.n] = dx * frame.is_pinned[: frame.n]
        move[:, constraints] = frame.jacobian.times(tangent.jacobian, dx)[constraints - frame.n] * self.is_marked
        response, _ = local.estimate(move, self.options.sens_bound_eps if self.options.sens_boundcheck else None)
        notes, duals = response.notes, frame.sense * response.duals[frame.own]
        if local.is_flat.any():
            notes.append(f"it is one of many, since the optimum does not determine {local.names(local.is_flat)}")
        # sIPOPT gives Ipopt's own multipliers, whose signs differ from AMPL's for constraints and for upper bounds.
        is_above = 2 * response.values[variables] > frame.bounds[:, variables].sum(axis=0)
        is_upper = np.where(frame.is_pinned[variables], duals[:n] < 0, is_above)
        lower, upper = np.where(is_upper, 0.0, 1.0) * duals[:n], np.where(is_upper, -1.0, 0.0) * duals[:n]
        return {"x": response.values[variables], "multipliers": -duals[n:], "z_L": lower, "z_U": upper}, notes

    def _printed(self, inverse: Vector) -> str:
        """sIPOPT prints the inverse under this heading."""
        size = len(inverse)
        lines = [f'\nDenseSymMatrix "RedHessian unscaled" of dimension {size} (only lower triangular part printed):']
        for j in range(size):
            lines += [f"RedHessian unscaled[{i:5},{j:5}]={inverse[i, j]:23.16e}" for i in range(j, size)]
        if self.options.rh_eigendecomp and np.isfinite(inverse).all():
            name = "Eigenvalues of reduced hessian matrix"
            lines += [f"{name}[{k:5}]={value:23.16e}" for k, value in enumerate(np.linalg.eigvalsh(inverse), 1)]
        return "\n".join(lines)
