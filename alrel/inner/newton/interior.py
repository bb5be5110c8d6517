"""The default inner solver: primal-dual interior Newton steps on the subproblem.

Section numbers are those of Waechter and Biegler (2006).
"""

from collections.abc import Iterator

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.active_set import polished
from alrel.inner.newton.barrier import Barrier
from alrel.inner.newton.damping import Damping, DampingSettings
from alrel.inner.newton.equations import EquationNewton
from alrel.inner.newton.inertia import InertiaCorrection, InertiaSettings
from alrel.inner.newton.line_search import LineSearch, Trial
from alrel.inner.newton.mehrotra_start import MehrotraStartSettings, move_to_mehrotras_start
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.inner.newton.restoration import Restoration
from alrel.inner.newton.saddle import SaddleCheck
from alrel.inner.newton.softening import Softening
from alrel.inner.newton.trust_region import trust_region
from alrel.inner.solver import Failure, InnerSolver
from alrel.iteration import SMALL_ERROR, SUFFICIENT_DECREASE, BoundVariables, Iterate, Phase, State, Step
from alrel.linalg.quasi_newton import successor
from alrel.model.bounds import push_inside
from alrel.options import Options, Settings
from alrel.runtime.arrays import ROUNDING, Vector, largest
from alrel.scaling.scaled import ScaledProblem


class InteriorSettings(Settings):
    has_predictor: bool = True
    damping: float = 0.0  # times mu: holds x in place where only the barrier would move it. The searches set it.
    starts_with_estimate: bool = False  # lambda = c r, so that the first step sees the curvature of the violation
    least_damping: float = 1e-8  # with less, rounding in the Hessian steers the steps where a solution is not unique
    most_curvature: float = 10  # times c: the most negative one that a search for a feasible point heeds
    largest_first_multiplier: float = 1e3  # section 3.6
    slight: float = 1e-3  # of tol, a constraint error; or of its distance to a bound, a move
    tiny_steps_when_stuck: int = 2  # in a row, as in section 3.9


class InteriorNewton(InnerSolver):
    equation_solver = EquationNewton
    warm_solvers = "newton.active_set:ActiveSetNewton", "newton.warm_start:WarmInterior"

    def __init__(self, state: State, options: Options) -> None:
        super().__init__(state, options)
        self.settings = InteriorSettings.of(options)
        self.workspace = PrimalDual(state, options)
        self.barrier = Barrier(state, self.workspace, options)
        self.restoration = Restoration(self.barrier)
        self.softening = Softening(self.barrier)
        self.inertia = InertiaCorrection(self.workspace, InertiaSettings.of(options))
        scale = options.mu_init if state.phase is Phase.FEASIBILITY else 1.0
        self.saddles = SaddleCheck(self.inertia, options, scale)
        self.region = None if self.settings.damping else trust_region(self.workspace, options)
        self.damping = Damping(self.workspace, DampingSettings.of(options))
        self.was_damped = False  # the last step, so that its matrix may have hidden a saddle
        self.expected_complementarity = np.inf  # the largest mean that the last corrector should have left
        self.tiny_steps = 0  # in a row: those whose decrease is hidden by rounding

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        return push_inside(x, problem.lower, problem.upper, options.bound_push)

    def polish(self, iterate: Iterate) -> Iterator[Iterate]:
        if self.workspace.bound_count and self.problem.has_curvature:
            yield from polished(iterate, self.options, self.settings.least_damping)

    def first_multipliers(self) -> Vector:
        # All that multipliers do at first is to weigh the constraints' curvature.
        if self.state.phase is Phase.REGULAR and self.problem.m and self.problem.layout.degrees[1] > 1:
            estimate = self.workspace.estimate_multipliers(self.state.start.point)
        else:
            estimate = None
        if estimate is None or largest(estimate) > self.settings.largest_first_multiplier:
            return np.zeros(self.problem.m)
        return estimate

    def step(self) -> Iterate | Failure:
        state = self.state
        workspace = self.workspace
        if state.iterate is None:
            return self._start()
        if state.subproblem is not workspace.subproblem:
            self._follow_update()
        self.barrier.lower(self._is_stuck)
        trial = self._newton_step(may_restart=state.steps == 0)
        if trial is None:
            return Failure.NO_STEP
        # Chord steps spend gradients to save factorizations. In Python code, the gradients cost more.
        has_cheap_gradients = self.problem.has_curvature and not self.problem.original.calls
        if state.phase is not Phase.RESTORATION and has_cheap_gradients and not self.tiny_steps:
            trial = self.line_search.improved(trial)
        self._take(trial)
        return self._iterate(self._describe(trial))

    def _take(self, trial: Trial) -> None:
        """Moves to the trial point, and lets each rule learn from the step."""
        state = self.state
        workspace = self.workspace
        old_phi = workspace.current.phi
        self.damping.adapt(trial)
        self.line_search.take(trial)
        state.steps += 1
        if state.phase is Phase.REGULAR and not self.settings.damping:
            self.was_damped = workspace.damping > 0
            workspace.damping = 0.0  # for the check of a saddle
        if state.phase is Phase.REGULAR:
            self.barrier.follow_gain(abs(old_phi - workspace.current.phi))
        if state.phase is not Phase.RESTORATION and trial.number == 1:  # then only the bounds can have cut it
            self.softening.follow_cut(trial.length)
            self.barrier.follow_cut(trial.length)
        if self.region:
            self.region.after_step(is_cut=trial.number > 1 and trial.length < 1)
        self.restoration.after_step(trial.length, trial.number)

    def _start(self) -> Iterate:
        workspace = self.workspace
        point, multipliers, primal, bounds = self.state.start
        workspace.adopt(self.state.subproblem)
        if multipliers is None:
            workspace.start_cold(point, self.options.bound_push)
            if self.state.phase is Phase.FEASIBILITY:  # then mu is far from 1
                workspace.center()
            if self.settings.starts_with_estimate:
                estimate = self.state.subproblem.penalty * workspace.current.r
                workspace.current = workspace.reassess(workspace.current, estimate)
        elif primal is None or bounds is None:
            workspace.start_warm(point, multipliers)
        else:
            workspace.current = workspace.place(point, primal, bounds.distances, multipliers)
            workspace.z = bounds.multipliers
        workspace.measure()
        self.line_search = LineSearch(self.state, workspace, self.options)
        return self._iterate(Step(self.state.mu))

    def _follow_update(self) -> None:
        subproblem = self.state.subproblem
        workspace = self.workspace
        if self.state.phase is Phase.FEASIBILITY:  # there, each subproblem starts as far from solved as the last one
            self.barrier.lower(self._is_stuck)
        elif subproblem.multipliers is not workspace.subproblem.multipliers:
            self.barrier.follow_penalty()
        workspace.adopt(subproblem, workspace.current.multipliers)
        if subproblem.proximal_weight:
            workspace.measure()

    def _newton_step(self, may_restart: bool) -> Trial | None:
        """Returns an accepted trial point. If the line search finds none, it tries again in a restoration."""
        workspace = self.workspace
        workspace.system = successor(workspace.system, self.state.steps)
        self.softening.before_step()
        self.restoration.before_step()
        self._damp()
        if self._may_predict():
            direction, trial = self._predictor_corrector()
        else:
            direction = self._direction()
            trial = None
        if direction is None:
            return None
        if may_restart and self._try_mehrotras_start(direction):
            return self._newton_step(may_restart=False)
        if trial is None:
            trial = self._search(direction)
        if trial is None and self.region and self.region.is_in_use:
            self.region.leave()
            direction = self.inertia.direction()
            trial = None if direction is None else self._search(direction)
        if trial is None and self.restoration.enter():
            direction = self._direction()
            if direction is None:
                return None
            trial = self._search(direction)
        return trial

    def _direction(self) -> Direction | None:
        if self.state.phase is Phase.RESTORATION:
            return self.inertia.gauss_newton_direction()
        if self.state.phase is Phase.FEASIBILITY and not self.problem.objective_weight:
            # A curvature that dwarfs the penalty's own, as beside a kink, would leave next to no step.
            return self.inertia.gauss_newton_direction(self.settings.most_curvature * self.state.subproblem.penalty)
        return self.inertia.direction(region=self.region)

    def _may_predict(self) -> bool:
        state = self.state
        is_regular = state.phase is Phase.REGULAR and not (self.inertia.delta or self.tiny_steps)
        return is_regular and self.settings.has_predictor and state.mu > 0 and state.mu > self.barrier.final()

    def _predictor_corrector(self) -> tuple[Direction | None, Trial | None]:
        """Returns Mehrotra's direction and its trial point, if the line search accepts that at once.

        Otherwise it returns Newton's direction at the old mu, and no trial point.
        """
        workspace = self.workspace
        inertia = self.inertia
        old_mu = self.state.mu
        predictor = inertia.direction(to_zero_mu=True, region=self.region)
        if predictor is None:
            return None, None
        if not inertia.delta:
            primal_length, dual_length, mean, reached = workspace.predict(predictor)
            self.barrier.predict(mean, reached, seems_convex=not inertia.last_needed)
            # Under negative curvature the corrector can undo its own step, and leave the complementarity as it was.
            has_failed = mean > self.expected_complementarity
            self.expected_complementarity = np.inf
            corrections = None if has_failed else workspace.corrections(predictor, min(primal_length, dual_length))
            direction = workspace.newton_step(self.state.mu, corrections)
            if direction and direction.max_length >= primal_length / 2:
                trial = self.line_search.try_once(direction)
                if trial:
                    if trial.length == 1 and self.state.mu < mean / 2:
                        self.expected_complementarity = (1 - SUFFICIENT_DECREASE) * mean
                    return direction, trial
            self.barrier.set(old_mu)
        direction = workspace.newton_step(old_mu)
        if direction is None:
            direction = self._direction()
        return direction, None

    def _try_mehrotras_start(self, first: Direction) -> bool:
        """Tries Mehrotra's start if the first direction calls for it, and tells whether it has tried.

        After that, the factors are those of another matrix, whether or not the point has moved.
        """
        settings = MehrotraStartSettings.of(self.options)
        is_short = first.max_length < settings.short_step
        is_due = self.state.phase is Phase.REGULAR and self.workspace.is_convex_program and is_short
        if is_due and move_to_mehrotras_start(self.barrier, settings):
            self.line_search = LineSearch(self.state, self.workspace, self.options)
        return is_due

    def _damp(self) -> None:
        phase = self.state.phase
        workspace = self.workspace
        if phase is Phase.RESTORATION:
            workspace.damping = max(workspace.damping, self.damping.weight_in(phase))
        elif self.settings.damping:
            workspace.damping = self._damping_of_search()
        else:
            workspace.damping = self.damping.weight_in(phase)

    def _damping_of_search(self) -> float:
        """Returns one in proportion to mu, or without a barrier to the residual, as Levenberg and Marquardt's is."""
        state = self.state
        workspace = self.workspace
        t = workspace.current.t
        weight = state.mu or min(self.options.mu_init, workspace.largest_y)
        least = self.settings.least_damping * state.subproblem.penalty * t.dot(t) / (1 + workspace.bound_count)
        factor = state.damping_factor if state.phase is Phase.FEASIBILITY else 1.0
        return factor * self.settings.damping * max(weight, least)

    def _search(self, direction: Direction) -> Trial | None:
        """Returns the line search's trial point. A tiny step is taken without a search."""
        workspace = self.workspace
        slope = workspace.slope(direction)
        if self._is_tiny(direction, slope):
            length = direction.max_length
            new = workspace.tried(direction, length)
            jump = (
                workspace.hidden_change() if self.problem.noise else SMALL_ERROR * max(1.0, abs(workspace.current.phi))
            )
            highest = workspace.current.phi + jump
            if new and new.phi <= highest and self.problem.differentiate(new.point):
                self.tiny_steps += 1
                return Trial(new, direction, length)
        trial = self.line_search.search(direction, slope)
        if trial:
            self.tiny_steps = 0
        return trial

    def _is_tiny(self, direction: Direction, slope: float) -> bool:
        """Tells whether rounding or noise hides what a step does, so that no test can judge it (section 3.9)."""
        current = self.workspace.current
        slight = self.settings.slight
        noise = self.problem.noise
        hidden_theta = slight * self.options.tol + (noise.constraints.sum() if noise else 0.0)
        if abs(slope) <= self.workspace.hidden_change() and current.theta <= hidden_theta:
            return True
        return direction.distance_change < slight and direction.relative_size <= ROUNDING

    @property
    def _lacks_curvature(self) -> bool:
        return self.was_damped or (self.inertia.has_dropped_curvature and self.state.phase is Phase.FEASIBILITY)

    @property
    def _is_stuck(self) -> bool:
        return self.tiny_steps >= self.settings.tiny_steps_when_stuck

    def _describe(self, trial: Trial) -> Step:
        state = self.state
        delta = self.inertia.delta
        floor = self.workspace.system.dual_floor
        return Step(state.mu, trial.direction.size, delta, trial.length, trial.number, state.phase, floor)

    def _iterate(self, step: Step) -> Iterate:
        """Returns the iterate that a step has reached. If that is a saddle, it first takes one more step off it."""
        workspace = self.workspace
        if self.inertia.delta or self._lacks_curvature or self.problem.secants or self.state.steps == 0:
            trial = self.saddles.escape()
            if trial:
                self.line_search.take(trial, trial.length)
                self.tiny_steps = 0
                step = self._describe(trial)
        at = workspace.current
        return Iterate(
            self.problem,
            workspace.subproblem,
            at.point,
            at.primal,
            at.multipliers,
            workspace.lagrangian_gradient,
            workspace.y,
            at.t,
            at.e,
            step,
            BoundVariables(at.distances, workspace.z, workspace.reach),
            at.phi,
            self._is_stuck,
        )
