"""Any PyNumero NLP as a Problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.bounds import push_inside
from alrel.model.functions import Functions, FunctionsProblem
from alrel.model.problem import Scales
from alrel.runtime.arrays import Pattern, Vector, clip
from alrel.runtime.lazy import cached


class NlpProblem(FunctionsProblem):
    samples_show_structure = True

    def __init__(self, nlp: Any, maximize: bool = False) -> None:
        """An NLP always minimizes. With `maximize`, its objective is the negative of the user's."""
        self.nlp = nlp
        self._sense = -1.0 if maximize else 1.0
        self._x: Vector | None = None
        duals = _flat(nlp.init_duals())
        functions = Functions(
            lambda x: self._sense * self._at(x).evaluate_objective(),
            _flat(nlp.init_primals()),
            gradient=lambda x: self._sense * _flat(self._at(x).evaluate_grad_objective()),
            lower=_flat(nlp.primals_lb()),
            upper=_flat(nlp.primals_ub()),
            constraints=(lambda x: _flat(self._at(x).evaluate_constraints())) if len(duals) else None,
            constraint_lower=_flat(nlp.constraints_lb()),
            constraint_upper=_flat(nlp.constraints_ub()),
            jacobian=lambda x: self._at(x).evaluate_jacobian(),
            hessian=self._weighted_hessian,
            maximize=maximize,
        )
        super().__init__(functions)
        self.start_duals = self._with_fitting_sign(duals) if duals.any() else None

    def _with_fitting_sign(self, duals: Vector) -> Vector:
        """Returns the duals with the sign that better balances the objective's gradient at the start.

        An NLP from an .nl file has AMPL's sign, and hides whether it maximizes. Others have their Lagrangian's.
        """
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
        objective = self.nlp.get_obj_scaling()
        variables = self.nlp.get_primals_scaling()
        constraints = self.nlp.get_constraints_scaling()
        constraints = np.ones(len(self.constraint_lower)) if constraints is None else _flat(constraints)
        return Scales(objective or 1.0, constraints, None if variables is None else _flat(variables))

    def hessian_pattern(self) -> Pattern | None:
        return super().hessian_pattern() if self._has_hessian else None

    @cached
    def _has_hessian(self) -> bool:
        if hasattr(self.nlp, "has_hessian_support") and not self.nlp.has_hessian_support():
            return False
        try:
            return super().hessian_pattern() is not None
        except NotImplementedError:
            return False

    def _weighted_hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Any:
        self._at(x).set_obj_factor(self._sense * objective_weight)
        self.nlp.set_duals(constraint_weights)
        return self.nlp.evaluate_hessian_lag()

    def _at(self, x: Vector) -> Any:
        """Returns the NLP with its primals at x. Setting them empties its caches, so that is not repeated."""
        if self._x is None or not np.array_equal(x, self._x):
            self._x = None
            self.nlp.set_primals(x.copy())
            self._x = x
        return self.nlp

    def _sample(self, name: str, *arguments: Any) -> list[Any]:
        """Returns the matrix at one point where it is defined, since an NLP tells its sparsity in no other way."""
        random = np.random.default_rng(0)
        others = [self.start + random.uniform(-1, 1, len(self.start)) for _ in range(20)]
        for x in [self.start, abs(self.start) + 0.1, *others]:
            matrix = self._sample_at(push_inside(x, self.lower, self.upper), name, *arguments)
            if matrix is not None:
                return [matrix]
        raise ModelError("the NLP's derivatives are undefined at its start, and at every point tried near it")


def _flat(vector: Any) -> Vector:
    """Returns a plain copy, also of a BlockVector."""
    return np.array(vector.flatten(), float)
