"""Any PyNumero NLP as a Problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.problem.base import Problem, Scales
from alrel.problem.bounds import push_inside
from alrel.problem.matrices import FixedPattern, is_domain_error
from alrel.runtime.arrays import Pattern, Vector, clip
from alrel.runtime.lazy import cached


class NlpProblem(Problem):
    def __init__(self, nlp: Any, maximize: bool = False) -> None:
        """An NLP always minimizes. With `maximize`, its objective is the negative of the user's."""
        self.nlp, self.maximize, self._sense = nlp, maximize, -1.0 if maximize else 1.0
        self.lower, self.upper, self.start = _flat(nlp.primals_lb()), _flat(nlp.primals_ub()), _flat(nlp.init_primals())
        self.constraint_lower, self.constraint_upper = _flat(nlp.constraints_lb()), _flat(nlp.constraints_ub())
        duals = _flat(nlp.init_duals())
        self._x: Vector | None = None
        self._jacobian = FixedPattern("Jacobian", (len(duals), len(self.start)), [self._first(nlp.evaluate_jacobian)])
        self.jacobian_pattern = self._jacobian.pattern
        self.start_duals = self._with_fitting_sign(duals) if duals.any() else None

    def _with_fitting_sign(self, duals: Vector) -> Vector:
        """An NLP from an .nl file has AMPL's sign, and hides whether it maximizes. Others have their Lagrangian's."""
        gradient, jacobian = self.derivatives(clip(self.start, self.lower, self.upper))
        weighted = self.transposed_jacobian_times(jacobian, duals)
        room = np.minimum(np.minimum(self.start - self.lower, self.upper - self.start), 1.0)  # bounds take any z
        return -duals if (room * gradient) @ (room * weighted) < 0 else duals

    @cached
    def variable_names(self) -> Sequence[str]:  # type: ignore[override]
        return list(self.nlp.primals_names())

    @cached
    def constraint_names(self) -> Sequence[str]:  # type: ignore[override]
        return list(self.nlp.constraint_names())

    def user_scales(self) -> Scales:
        objective, variables = self.nlp.get_obj_scaling(), self.nlp.get_primals_scaling()
        constraints = self.nlp.get_constraints_scaling()
        constraints = np.ones(len(self.constraint_lower)) if constraints is None else _flat(constraints)
        return Scales(objective or 1.0, constraints, None if variables is None else _flat(variables))

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, constraints = self._at(x, self.nlp.evaluate_objective), self._at(x, self.nlp.evaluate_constraints)
        value = np.nan if objective is None else self._sense * float(objective)
        return value, _flat(constraints, len(self.constraint_lower))

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self._at(x, self.nlp.evaluate_grad_objective), self._at(x, self.nlp.evaluate_jacobian)
        entries = self._jacobian.undefined() if jacobian is None else self._jacobian.read(jacobian)
        return self._sense * _flat(gradient, len(x)), entries

    @cached
    def _hessian(self) -> FixedPattern | None:
        if hasattr(self.nlp, "has_hessian_support") and not self.nlp.has_hessian_support():
            return None
        try:
            sample = self._first(lambda: self._weighted_hessian(1.0, np.ones(len(self.constraint_lower))))
        except NotImplementedError:
            return None
        return FixedPattern("Hessian", (len(self.start),) * 2, [sample], lower_only=True)

    def hessian_pattern(self) -> Pattern | None:
        return self._hessian.pattern if self._hessian else None

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        assert self._hessian is not None
        matrix = self._at(x, lambda: self._weighted_hessian(self._sense * objective_weight, constraint_weights))
        return self._hessian.undefined() if matrix is None else self._hessian.read(matrix)

    def _weighted_hessian(self, objective_weight: float, constraint_weights: Vector) -> Any:
        self.nlp.set_obj_factor(objective_weight)
        self.nlp.set_duals(constraint_weights.copy())
        return self.nlp.evaluate_hessian_lag()

    def _at(self, x: Vector, evaluate: Callable[[], Any]) -> Any:
        """None where the model is undefined. Setting the primals empties the NLP's caches, so it is not repeated."""
        try:
            if self._x is None or not np.array_equal(x, self._x):
                self._x = None
                self.nlp.set_primals(x.copy())
                self._x = x.copy()
            return evaluate()
        except (ArithmeticError, ValueError) as error:
            if is_domain_error(error):
                return None
            raise

    def _first(self, evaluate: Callable[[], Any]) -> Any:
        """An NLP tells its sparsity only through a matrix, so this needs one point where it is defined."""
        random = np.random.default_rng(0)
        others = [self.start + random.uniform(-1, 1, len(self.start)) for _ in range(20)]
        for x in [self.start, abs(self.start) + 0.1, *others]:
            if (matrix := self._at(push_inside(x, self.lower, self.upper), evaluate)) is not None:
                return matrix
        raise ModelError("the NLP's derivatives are undefined at its start, and at every point tried near it")


def _flat(vector: Any, size: int = 0) -> Vector:
    """A plain copy, also of a BlockVector. None becomes `size` undefined values."""
    return np.full(size, np.nan) if vector is None else np.array(vector.flatten(), float)
