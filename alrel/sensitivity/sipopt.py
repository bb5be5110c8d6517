"""sIPOPT's suffixes and options (Pirnay, López-Negrete and Biegler, 2012)."""

from dataclasses import replace

import numpy as np

from alrel.errors import ModelError
from alrel.model.nl.problem import CONSTRAINTS, VARIABLES, NlProblem
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.log import Log
from alrel.result import Result
from alrel.runtime.arrays import Indices, Mask, Vector
from alrel.sensitivity.curvature import ReducedCurvature
from alrel.sensitivity.ending import Ending
from alrel.sensitivity.local import LocalSolution


class Request:
    """Reads the suffixes before the solve, so that bad ones cost no time."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not isinstance(problem, NlProblem):
            raise ModelError("run_sens and compute_red_hessian read suffixes, which this model cannot have")
        self.problem = problem
        self.options = options
        self.notes: list[str] = []
        self.is_marked = self._suffix("sens_init_constr", CONSTRAINTS) != 0
        step_count = options.n_sens_steps if options.run_sens else 0
        self.steps = [self._step(k + 1) for k in range(step_count)]
        self.independent = self._numbered("red_hessian", "compute_red_hessian") if options.compute_red_hessian else None

    def _suffix(self, name: str, kind: int = VARIABLES) -> Vector:
        """Returns a suffix's values, or zeros if it is missing: AMPL leaves out one that is all zeros."""
        values = self.problem.suffix(name, kind)
        count = len(self.problem.constraint_lower if kind == CONSTRAINTS else self.problem.lower)
        return np.zeros(count) if values is None else values

    def _numbered(self, name: str, option: str) -> Indices:
        """Returns the variables to which the suffix gives a positive number, in the order of those numbers."""
        numbers = self._suffix(name)
        chosen = np.flatnonzero(numbers > 0)
        if not len(chosen):
            raise ModelError(f"{option} needs the suffix {name} on a variable of the model")
        return chosen[np.argsort(numbers[chosen], kind="stable")]

    def _step(self, number: int) -> tuple[Indices, Vector]:
        """Returns the variables that are the parameters of this step, and their new values."""
        problem = self.problem
        rows, columns = problem.jacobian_pattern
        parameters = self._numbered(f"sens_state_{number}", "run_sens")
        is_tied = np.isin(parameters, columns[self.is_marked[rows]]) | (problem.lower == problem.upper)[parameters]
        name = f"sens_state_value_{number}"
        if problem.suffix(name, VARIABLES) is None:
            self.notes.append(
                f"The model exports no suffix {name}, so sens_sol_state_{number} is the estimate at zero."
            )
        values = self._suffix(name)[parameters]

        def refuse(is_bad: Mask, what: str) -> None:
            if is_bad.any():
                raise ModelError(f"{problem.variable_name(parameters[is_bad][0])} has sens_state_{number}, but {what}")

        refuse(~is_tied, "no constraint with sens_init_constr")
        refuse(~np.isfinite(values), "no finite value")
        return parameters, values

    def answer(self, result: Result, ending: Ending | None, log: Log) -> Result:
        """Returns the result with the estimates. The solution is never lost: its message says what has failed."""
        estimates = []
        notes = self.notes.copy()
        try:
            if ending is None:
                raise ModelError("the model has complementarity" if result.success else "the solve did not succeed")
            local = LocalSolution(ending)
            for number, (parameters, values) in enumerate(self.steps, 1):
                estimate, step_notes = self._estimate(local, parameters, values)
                estimates.append(estimate)
                notes += [f"sens_sol_state_{number}: {note}." for note in step_notes]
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
        frame, tangent = local.frame, local.tangent
        n = len(self.problem.lower)
        variables, constraints = frame.own[:n], frame.own[n:]
        dx = np.zeros(frame.n)
        dx[variables[parameters]] = values - tangent.values[variables[parameters]]
        move = np.zeros_like(frame.bounds)
        move[:, : frame.n] = dx * frame.is_pinned[: frame.n]
        move[:, constraints] = frame.jacobian.times(tangent.jacobian, dx)[constraints - frame.n] * self.is_marked

        bound_tolerance = self.options.sens_bound_eps if self.options.sens_boundcheck else None
        response, _ = local.estimate(move, bound_tolerance)
        notes = response.notes
        if local.is_flat.any():
            notes.append(f"it is one of many, since the optimum does not determine {local.names(local.is_flat)}")

        # sIPOPT gives Ipopt's own multipliers, whose signs differ from AMPL's for constraints and for upper bounds.
        duals = frame.sense * response.duals[frame.own]
        is_above = 2 * response.values[variables] > frame.bounds[:, variables].sum(axis=0)
        is_upper = np.where(frame.is_pinned[variables], duals[:n] < 0, is_above)
        lower = np.where(is_upper, 0.0, 1.0) * duals[:n]
        upper = np.where(is_upper, -1.0, 0.0) * duals[:n]
        return {"x": response.values[variables], "multipliers": -duals[n:], "z_L": lower, "z_U": upper}, notes

    def _printed(self, inverse: Vector) -> str:
        """Returns the inverse as sIPOPT prints it, which is under the heading of the reduced Hessian itself."""
        size = len(inverse)
        lines = [f'\nDenseSymMatrix "RedHessian unscaled" of dimension {size} (only lower triangular part printed):']
        for j in range(size):
            lines += [f"RedHessian unscaled[{i:5},{j:5}]={inverse[i, j]:23.16e}" for i in range(j, size)]
        if self.options.rh_eigendecomp and np.isfinite(inverse).all():
            name = "Eigenvalues of reduced hessian matrix"
            lines += [f"{name}[{k:5}]={value:23.16e}" for k, value in enumerate(np.linalg.eigvalsh(inverse), 1)]
        return "\n".join(lines)
