"""Newton steps with the active bounds and constraints held as equalities, for warm starts and for polishing.

Near a solution they converge in a step or two, and end exactly on the bounds. There is no line search:
as soon as a warm start stops making progress, it fails, and the interior method takes over.
"""

from collections.abc import Iterator

import numpy as np

from alrel.inner.newton.saddle import SaddleSettings
from alrel.inner.solver import Failure, InnerSolver
from alrel.iteration import SMALL_ERROR, SUFFICIENT_DECREASE, Candidate, Iterate, Record, State, Step, Subproblem
from alrel.linalg.kkt import HELD, KktSystem
from alrel.linalg.quasi_newton import newton_system
from alrel.multipliers.penalty import PenaltySettings
from alrel.options import Options, Settings
from alrel.runtime.arrays import Mask, Vector, clip, largest


class ActiveSetSettings(Settings):
    most_steps: int = 12  # of a warm start. A cold one takes about as many.
    most_setbacks: int = 2  # steps that do not lower the error
    most_guesses: int = 8  # of the active set, in one step. Each costs a factorization.
    settled: float = 1e-11  # a change of the guess by less is none
    polishing_steps: int = 2  # the second removes what the constraints' curvature leaves of the first


class ActiveSetNewton(InnerSolver):
    needs_hard_penalty = True

    def __init__(self, state: State, options: Options) -> None:
        super().__init__(state, options)
        self.system = newton_system(state.problem)
        self.settings = ActiveSetSettings.of(options)
        self.error = Record(SUFFICIENT_DECREASE)
        self.setbacks = 0

    def step(self) -> Iterate | Failure:
        state = self.state
        problem = self.problem
        iterate = state.iterate
        if iterate is None:
            iterate = _iterate(state.subproblem, Candidate(problem, state.start.point, state.subproblem.multipliers))
            return Failure.SADDLE if self._is_saddle(iterate) else iterate
        if iterate.subproblem is not state.subproblem:
            iterate = _iterate(state.subproblem, iterate.candidate)
        error = max(largest(iterate.residual), largest(iterate.constraint_error))
        if not self.error.beats(error):
            self.setbacks += 1
        state.steps += 1
        if state.steps > self.settings.most_steps or self.setbacks > self.settings.most_setbacks:
            return Failure.NO_STEP

        z = iterate.lagrangian_gradient
        given = problem.original.start_bound_duals
        if state.steps == 1 and given is not None:  # they show the active set
            z = problem.objective_weight * given[problem.layout.variables] / problem.variable_scales
        following = _step(iterate, z, self.system, 0.0, self.settings)
        return Failure.NO_STEP if following is None else following

    def _is_saddle(self, iterate: Iterate) -> bool:
        """Tells whether a stationary start has negative curvature. Only a step would otherwise check that."""
        problem = self.problem
        multipliers = iterate.multipliers
        flat = SaddleSettings.of(self.options).flat
        if not problem.has_objective or largest(iterate.residual) > SMALL_ERROR:
            return False
        self.system.linearize(iterate.point, multipliers)
        primal = np.where(abs(iterate.lagrangian_gradient - iterate.residual) > flat, HELD, flat)
        is_inactive = problem.is_inequality & (abs(multipliers) <= flat)
        return not self.system.factor(primal, np.where(is_inactive, HELD, 1 / iterate.subproblem.penalty))


def polished(iterate: Iterate, options: Options, damping: float) -> Iterator[Iterate]:
    """Yields active-set steps from an interior iterate. The model must have a Hessian."""
    problem = iterate.problem
    settings = ActiveSetSettings.of(options)
    least_penalty = PenaltySettings.of(options).warm
    system = KktSystem(problem, problem.hessian_pattern(), is_borrowed=True)
    for _ in range(settings.polishing_steps):
        subproblem = Subproblem(iterate.multipliers, max(iterate.subproblem.penalty, least_penalty), iterate.point.x)
        iterate = _iterate(subproblem, iterate.candidate)
        following = _step(iterate, iterate.lagrangian_gradient, system, damping, settings)
        if following is None:
            return
        iterate = following
        yield iterate


def _iterate(subproblem: Subproblem, at: Candidate, step: Step = Step()) -> Iterate:  # noqa: B008
    problem, point, multipliers = at
    gradient = problem.lagrangian_gradient(point, multipliers)
    t = (multipliers - subproblem.multipliers) / subproblem.penalty
    slacks = clip(point.constraints - t + multipliers, problem.constraint_lower, problem.constraint_upper)
    y = point.x - problem.clip(point.x - gradient)
    e = point.constraints - t - slacks
    return Iterate(problem, subproblem, point, point.x, multipliers, gradient, y, t, e, step)


def _step(
    iterate: Iterate, z: Vector, system: KktSystem, damping: float, settings: ActiveSetSettings
) -> Iterate | None:
    """Solves the local quadratic model by the primal-dual active-set method (Hintermueller, Ito and Kunisch)."""
    problem = iterate.problem
    point = iterate.point
    c = iterate.subproblem.penalty
    n = problem.n
    system.linearize(point, iterate.multipliers)
    lower = np.concatenate((problem.lower, problem.constraint_lower))
    upper = np.concatenate((problem.upper, problem.constraint_upper))
    values = np.concatenate((point.x, point.constraints - iterate.change))
    targets = values + np.concatenate((-z, iterate.multipliers))
    guesses: list[Mask] = []
    for guess in range(1, settings.most_guesses + 1):
        bounds = clip(targets, lower, upper)
        is_active = (bounds != targets) | (lower == upper)
        guesses.append(is_active)
        if guess > 2 and np.count_nonzero(guesses[-1] != guesses[-2]) > np.count_nonzero(guesses[-2] != guesses[-3]):
            return None  # the guesses drift apart
        step = _solve_equalities(iterate, is_active, np.where(is_active, bounds - values, 0.0), system, damping)
        if step is None:
            return None

        dx = step[:n]
        multipliers = iterate.multipliers + step[n:]
        z = iterate.lagrangian_gradient + system.times(step)[:n]
        change = problem.jacobian.times(point.jacobian, dx) - (multipliers - iterate.multipliers) / c
        targets = np.where(is_active, bounds + np.concatenate((-z, multipliers)), values + np.concatenate((dx, change)))
        if largest(clip(targets, lower, upper) - np.where(is_active, bounds, targets)) <= settings.settled:
            new = problem.differentiated(np.where(is_active[:n], bounds[:n], problem.clip(point.x + dx)))
            if new is None:
                return None
            taken = Step(norm=largest(dx), length=1.0, trials=guess)
            return _iterate(iterate.subproblem, Candidate(problem, new, multipliers), taken)
    return None


def _solve_equalities(at: Iterate, is_active: Mask, moves: Vector, system: KktSystem, damping: float) -> Vector | None:
    """Returns the step in x and in the multipliers, when the active variables and constraints make these moves."""
    n = at.problem.n
    is_held = np.concatenate((is_active[:n], ~is_active[n:]))
    primal = np.where(is_held[:n], HELD + damping, damping)
    dual = np.where(is_held[n:], HELD, 1 / at.subproblem.penalty)
    if not system.factor(primal, dual):
        return None
    known = np.where(is_held, np.concatenate((moves[:n], -at.multipliers)), 0.0)
    residual = np.concatenate((-at.lagrangian_gradient, moves[n:]))
    if known.any():
        residual -= system.times(known)
    rest = system.solve(np.where(is_held, 0.0, residual))
    return None if rest is None else np.where(is_held, known, rest)
