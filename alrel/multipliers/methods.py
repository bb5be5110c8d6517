"""Methods with the quadratic kernel: what a subproblem is, and how the next follows from its solution."""

from alrel.iteration import Iterate, Subproblem
from alrel.options import Options
from alrel.runtime.arrays import Vector, largest, norm
from alrel.scaling.scaled import ScaledProblem


class Method:
    """The method of multipliers."""

    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        self.problem = problem
        self.options = options

    def subproblem(self, x: Vector, multipliers: Vector, penalty: float) -> Subproblem:
        return Subproblem(multipliers, penalty, x)

    def next_subproblem(self, iterate: Iterate, penalty: float) -> Subproblem:
        return self.subproblem(iterate.point.x, iterate.multipliers, penalty)  # (55)-(56)


class Proximal(Method):
    """Rockafellar's proximal method of multipliers, (5.1)."""

    def subproblem(self, x: Vector, multipliers: Vector, penalty: float) -> Subproblem:
        return Subproblem(multipliers, penalty, x, 1 / penalty)


class HybridExtragradient(Proximal):
    """Humes, Silva and Svaiter's method steps along -v from the old center and multipliers."""

    def next_subproblem(self, iterate: Iterate, penalty: float) -> Subproblem:
        old = iterate.subproblem
        x = iterate.point.x
        v_primal = iterate.residual[: len(x)] - (x - old.center) / old.penalty  # their (9), solved for v
        v_dual = -(iterate.change + iterate.constraint_error)
        if iterate.failed or iterate.at_precision_limit or largest(iterate.residual) <= self.options.tol / 10:
            return super().next_subproblem(iterate, penalty)  # the error is noise, which c would magnify
        length = self.step_length(iterate, v_primal, v_dual)
        return self.subproblem(old.center - length * v_primal, old.multipliers - length * v_dual, penalty)

    def step_length(self, iterate: Iterate, v_primal: Vector, v_dual: Vector) -> float:
        return iterate.subproblem.penalty  # their (8)


class HybridProjection(HybridExtragradient):
    def step_length(self, iterate: Iterate, v_primal: Vector, v_dual: Vector) -> float:
        """Returns the length of their (7), onto the hyperplane that separates the old pair from the solutions."""
        old = iterate.subproblem
        along = v_primal.dot(old.center - iterate.point.x) + v_dual.dot(old.multipliers - iterate.multipliers)
        squared_norm = v_primal.dot(v_primal) + v_dual.dot(v_dual)
        return float(along / (squared_norm or 1.0))


class ProximalMinimization(Method):
    """Rockafellar's section 3: each proximal step minimizes (3.2) over the feasible set.

    Multiplier updates solve that constrained problem. The center moves only once it is solved.
    """

    step = 10.0  # the length of the proximal step
    k = 1  # and its number

    def subproblem(self, x: Vector, multipliers: Vector, penalty: float) -> Subproblem:
        return Subproblem(multipliers, penalty, x, 1 / self.step)

    def next_subproblem(self, iterate: Iterate, penalty: float) -> Subproblem:
        center = iterate.subproblem.center
        is_feasible = largest(iterate.change) + largest(iterate.constraint_error) <= self.options.tol
        # (A'): by his (3.5), |y| bounds the distance from zero to the subdifferential.
        is_close = norm(iterate.residual) <= max(1 / (self.k**2 * self.step), self.options.tol)
        if is_feasible and is_close:
            center = iterate.point.x
            self.k += 1
            if self.options.penalty_rule != "fixed":
                self.step = min(self.step * self.options.penalty_growth, 1e18)
        return self.subproblem(center, iterate.multipliers, penalty)


METHODS: dict[str, type[Method]] = {
    "multipliers": Method,
    "proximal": Proximal,
    "proximal_minimization": ProximalMinimization,
    "hybrid_extragradient": HybridExtragradient,
    "hybrid_projection": HybridProjection,
}
