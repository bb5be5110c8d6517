"""The default inner solver: primal-dual interior Newton steps on the subproblem.

Section numbers are those of Waechter and Biegler (2006).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from alrel._native import Direction, largest
from alrel._types import Vector
from alrel.inner.newton.active_set import ActiveSetNewton
from alrel.inner.newton.barrier_rule import BarrierRule
from alrel.inner.newton.equations import EquationNewton
from alrel.inner.newton.far_start import JAMMED, move_to_far_start
from alrel.inner.newton.inertia import InertiaCorrection
from alrel.inner.newton.line_search import FilterSearch, Found, search_augmented_lagrangian
from alrel.inner.newton.predictor import corrected_step
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.inner.newton.restoration import Restoration
from alrel.inner.newton.saddle import SaddleCheck
from alrel.inner.newton.solver import NewtonSolver
from alrel.linalg.quasi_newton import newton_system, successor
from alrel.options.declared import Options
from alrel.problem.bounds import push_inside
from alrel.problem.scaled import ROUNDING, ScaledProblem
from alrel.subproblem import InnerSolver, Iterate, Setup, Step, Subproblem

LARGEST_FIRST_MULTIPLIER = 1e3  # section 3.6
LEAST_DAMPING = 1e-8  # with less, rounding in the Hessian would steer the steps where a solution is not unique
SLIGHT = 1e-3  # of tol, a row error; or of its distance to a bound, a move
FLAT_STEPS_WHEN_STUCK = 2  # steps in a row whose gain is hidden by rounding


class InteriorNewton(NewtonSolver):
    model: PrimalDual
    restoration: Restoration
    can_resume = True
    equation_solver = EquationNewton

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.options, self.expects_feasibility = setup.options, setup.expects_feasibility
        self.damping, self.is_warm = setup.damping, setup.is_warm
        system = newton_system(self.problem, self.options.hessian_approximation)
        earlier = setup.resumes if isinstance(setup.resumes, InteriorNewton) else None
        self.model = model = PrimalDual(self.problem, system, self.options.mu_init, earlier.model if earlier else None)
        self.barrier_rule = BarrierRule(model, setup)
        self.inertia = InertiaCorrection(model)
        self.restoration = Restoration(model, self.options)
        self.may_restore = setup.expects_feasibility
        self.saddles = SaddleCheck(
            model, self.inertia, self.options.tol, 1.0 if self.expects_feasibility else self.options.mu_init
        )
        if earlier:
            self.restoration.resume(earlier.restoration)
        self.iterate: Iterate | None = None
        self.slope = np.inf  # of the last step
        self.flat_steps = 0
        is_plain = self.can_resume and setup.expects_feasibility and not setup.resumes
        self.may_start_far = is_plain and self.problem.layout.is_quadratic_program

    @classmethod
    def warm_solvers(cls) -> list[type[InnerSolver]]:
        return [ActiveSetNewton, WarmInterior]

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        return push_inside(x, problem.lower, problem.upper, options.bound_push)

    def landing(self, iterate: Iterate) -> Iterator[Iterate]:
        if self.model.count and self.problem.has_curvature:
            setup = Setup(self.problem, iterate.point, self.options, damping=LEAST_DAMPING, resumes=self)
            with self.model.system.solver.aside():
                yield from ActiveSetNewton(setup).landing(iterate)

    def first_multipliers(self) -> Vector:
        has_curved_rows = self.problem.layout.degrees[1] > 1  # all that multipliers do at first is to weigh those
        is_of_use = self.expects_feasibility and self.problem.m and has_curved_rows
        estimate = self.model.estimate_multipliers(self.point) if is_of_use else None
        if estimate is None or largest(estimate) > LARGEST_FIRST_MULTIPLIER:
            return np.zeros(self.problem.m)
        return estimate

    def solve(self, subproblem: Subproblem, accepts: Callable[[Iterate], bool]) -> Iterate:
        if self.iterate is None:
            self._start(subproblem)
            self.search = FilterSearch(self.model)
            self.iterate = self._arrive(Step(self.model.mu))
            if accepts(self.iterate):
                return self.iterate
        else:
            self._adopt(subproblem)
        while True:
            self.barrier_rule.lower(self.slope, self._is_stuck)
            step = self._step()
            if step is None:
                return replace(self.iterate, failed=True)
            self.iterate = self._arrive(step)
            if accepts(self.iterate):
                return self.iterate

    def _start(self, subproblem: Subproblem) -> None:
        model, point = self.model, self.point
        if model.resumed:
            model.resume(point, subproblem, model.resumed)
        elif self.is_warm:
            model.start_warm(point, subproblem, self._warm_multipliers(subproblem))
        else:
            model.start(point, subproblem, self.options.bound_push)
            if not self.expects_feasibility:  # then mu is far from 1
                model.z = model.mu / model.state.distances
        model.measure()

    def _warm_multipliers(self, subproblem: Subproblem) -> Vector:
        return subproblem.row_terms(self.problem, self.point.rows)[1]

    @property
    def _is_stuck(self) -> bool:
        return self.flat_steps >= FLAT_STEPS_WHEN_STUCK

    def _arrive(self, step: Step) -> Iterate:
        """The iterate after a step, and after one more if that led to a saddle."""
        model = self.model
        if found := self.saddles.escape():
            self.flat_steps, step = 0, self._describe(found)
        state = model.state
        return Iterate(
            model.subproblem, state.point, state.primal, state.multipliers, model.reduced, model.y, state.t, state.e,
            step, state.phi, self._is_stuck,
        )  # fmt: skip

    def _adopt(self, subproblem: Subproblem) -> None:
        if not self.expects_feasibility:  # then an update brings the next as far from solved as the last one was
            self.slope = 0.0
            self.barrier_rule.lower(self.slope, self._is_stuck)
        self.model.change(subproblem, self.barrier_rule.under(subproblem))
        if subproblem.proximal_weight:
            self.model.measure()

    def _step(self) -> Step | None:
        model, restoration = self.model, self.restoration
        model.system = successor(model.system, model.steps)
        if not (self.may_restore and restoration.is_jammed and restoration.begin()):
            restoration.recenter()
        restoration.go_on()
        if self.damping and not restoration.spell:
            self._damp()
        direction, found = self._predicted_step() if self._may_predict() else (self._direction(), None)
        if direction and self._starts_far(direction):
            return self._step()
        if direction and not found:
            found = self._search(direction)
        if direction and not found and self.may_restore and restoration.begin() and (direction := self._direction()):
            found = self._search(direction)
        if direction and not found:
            found = search_augmented_lagrangian(model, direction)
            model.filter.clear()
        if not found:
            return None
        model.move_to(found.state, found.direction)
        model.steps += 1
        restoration.note_step(found.length, found.trials)
        return self._describe(found)

    def _direction(self) -> Direction | None:
        return self.inertia.gauss_newton_direction() if self.restoration.spell else self.inertia.direction()

    def _starts_far(self, first: Direction) -> bool:
        is_due, self.may_start_far = self.may_start_far and first.longest < JAMMED and not self.inertia.delta, False
        if is_due and move_to_far_start(self.model):
            self.search = FilterSearch(self.model)
        return is_due  # either way, the factors are now those of another matrix

    def _may_predict(self) -> bool:
        is_regular = self.expects_feasibility and not (self.inertia.delta or self.restoration.spell or self.flat_steps)
        return (
            is_regular
            and not self.restoration.has_recentered
            and self.model.mu > 0
            and self.model.mu > self.barrier_rule.final()
        )

    def _predicted_step(self) -> tuple[Direction | None, Found | None]:
        """The corrected step, or else the plain direction."""
        model, predictor = self.model, self.inertia.direction(to_zero_mu=True)
        if (
            predictor
            and not self.inertia.delta
            and (
                found := corrected_step(model, predictor, self.barrier_rule, self.search, not self.inertia.last_needed)
            )
        ):
            return found.direction, found
        if predictor is None:
            return None, None
        return model.newton_step(model.mu) or self.inertia.direction(), None

    def _damp(self) -> None:
        """In proportion to the barrier, or without one to the residual, as Levenberg and Marquardt do."""
        model, state = self.model, self.model.state
        force = model.mu or min(self.options.mu_init, model.largest_y)
        least = LEAST_DAMPING * model.subproblem.penalty * state.t.dot(state.t) / (1 + model.count)
        stiffness = 1.0 if self.expects_feasibility else self.restoration.stiffness
        model.damping = stiffness * self.damping * max(force, least)

    def _describe(self, found: Found) -> Step:
        size = found.direction.size
        return Step(self.model.mu, size, self.inertia.delta, found.length, found.trials, bool(self.restoration.spell))

    def _search(self, direction: Direction) -> Found | None:
        model = self.model
        self.slope, self.search.is_restoring = model.slope(direction), bool(self.restoration.spell)
        if (
            self._is_flat(direction)
            and (new := model.tried(direction, direction.longest))
            and self.problem.differentiate(new.point)
        ):
            self.flat_steps += 1
            return Found(new, direction, direction.longest, 1)
        found = self.search.search(direction, self.slope)
        if found:
            self.flat_steps = 0
        return found

    def _is_flat(self, direction: Direction) -> bool:
        """Section 3.9: where rounding hides what a step does, no test can judge it."""
        state = self.model.state
        if abs(self.slope) <= ROUNDING * abs(state.phi) and state.theta <= SLIGHT * self.options.tol:
            return True
        return direction.distance_change < SLIGHT and direction.relative_size <= ROUNDING


class WarmInterior(InteriorNewton):
    """For a warm start that active-set steps cannot solve, as where the solution is degenerate or not unique.

    mu is at once as small as the final test needs. Each bound that joins the active set then costs about one step, so
    it gives up after a few dozen, or when a step fails.
    """

    can_resume = False
    MOST_STEPS, SHORTEST_STEP, MU_SHARE = 45, 1e-9, 3e-3

    def __init__(self, setup: Setup) -> None:
        super().__init__(
            setup._replace(options=setup.options.but(mu_init=self.MU_SHARE * setup.options.tol), is_warm=True)
        )
        self.may_restore = False  # that would forget the multipliers

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        return problem.clip(x)

    def _warm_multipliers(self, subproblem: Subproblem) -> Vector:
        return subproblem.multipliers

    def _step(self) -> Step | None:
        step = super()._step() if self.model.steps < self.MOST_STEPS else None
        return step if step and step.length > self.SHORTEST_STEP else None
