"""Gives a solve that has ended on a plateau other starts."""

import numpy as np

from alrel.judgement.runaway import far_variables
from alrel.model.point import violations
from alrel.model.problem import Problem, with_start
from alrel.model.sampling import Sampler
from alrel.options import Settings
from alrel.runtime.arrays import Vector
from alrel.schedule.answers import Answer
from alrel.schedule.challenge import Minimum, local_minimum
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Solution

SAME_VALUE = 10  # times tol
CLEAR_LEAD = 100  # times the resolution. A point that has passed no test may gain that much from its violations.


class PlateauStartSettings(Settings):
    decades: tuple[float, ...] = (1, 2, 1, 2, 3, 0.5)  # for each start, by how much its samples scatter
    samples: int = 50  # for each start
    displaced_decades: float = 5  # all starts but the first also have samples that move this little, or more
    on_bound: float = 1e-6  # of its size, a variable's distance
    push: float = 1e-7  # off the bounds. The usual one is relative to a bound's value, and may have led to the plateau.
    most_same: int = 3  # starts that may end at the plateau's own value
    most_iterations: int = 300  # of each


def off_plateau(model: Problem, context: Context, first: Minimum) -> Plan[Answer]:
    """Solves from other starts, until one ends at a better minimum that is no plateau."""
    settings = PlateauStartSettings.of(context.options)
    brief = context.for_other_start(settings.most_iterations)
    brief = brief._replace(options=brief.options.but(bound_push=settings.push))
    best, same = first, 0
    for number in range(len(settings.decades)):
        if best.lost is None or same == settings.most_same:
            break
        x = _best_sample(model, best, number, settings)
        if x is None and number % 2:  # no variable has any effect, and so none has lost it
            break
        if x is None:
            continue
        context.journal.note("Some variables have lost their effect. Trying another start.")
        found = yield from local_minimum(with_start(model, x), brief)
        if not found.answer.is_settled:
            lead = best.answer.minimized - found.answer.minimized
            if found.answer.is_feasible and lead > CLEAR_LEAD * best.answer.resolution:  # so the plateau is no answer
                best = Minimum(found.answer, lost=best.lost)
            continue
        is_same = _are_same(found.answer, best.answer, context.options.tol)
        if is_same and found.lost is None and model.start_duals is not None and best.answer.is_solution:
            break  # only the warm start was in doubt. In a loop, the idle variables would drift from sample to sample.
        if is_same:
            same += 1
        is_lower = found.answer.minimized < best.answer.minimized or not found.answer.is_solution
        if is_lower and (found.lost is None or not is_same):
            best = found
    return _with_idle_runaway(best, model)


def _are_same(first: Answer, second: Answer, tol: float) -> bool:
    """Two runaways stop at different points on their way to one infimum."""
    if not (isinstance(first.evidence, Solution) and isinstance(second.evidence, Solution)):
        return False
    are_runaways = first.evidence.runaway is not None and second.evidence.runaway is not None
    margin = SAME_VALUE * tol * max(1.0, abs(first.minimized)) if are_runaways else 0.0
    return abs(first.minimized - second.minimized) <= max(margin, first.resolution + second.resolution)


def _best_sample(model: Problem, plateau: Minimum, number: int, settings: PlateauStartSettings) -> Vector | None:
    """Draws around the user's start, and returns None if no sample makes any difference.

    Every other time only some variables are drawn: those that have lost their effect, and those on bounds, which may
    have switched them off.
    """
    point, sense = plateau.answer.point, plateau.answer.sense
    sampler = Sampler(model.start, model.lower, model.upper, number)
    samples = [sampler.scattered(settings.decades[number]) for _ in range(settings.samples)]
    if number:
        samples += [sampler.displaced(settings.displaced_decades) for _ in range(settings.samples)]
    is_partial = number % 2 == 0
    if is_partial:
        room = np.minimum(point.x - model.lower, model.upper - point.x)
        is_drawn = plateau.lost | (room <= settings.on_bound * np.maximum(abs(point.x), 1.0))
        samples = [np.where(is_drawn, each, point.x) for each in samples]
    # The variables that stay will follow by the equations, whose duals tell what that is worth.
    will_follow = is_partial & (model.constraint_lower == model.constraint_upper)

    def merit(x: Vector) -> float:
        objective, constraints = model.values(x)
        lacking = violations(model, x, constraints)
        costs = np.where(will_follow, sense * point.duals * lacking, abs(point.duals * lacking))
        value = sense * objective + costs.sum()
        return value if np.isfinite(value) else np.inf

    merits = np.array([merit(each) for each in samples])
    if (merits != plateau.answer.minimized).any():
        return samples[merits.argmin()]
    # Every sample lies on the plateau. The start may not, if it was the push off the bounds that led there.
    return sampler.center if not is_partial and merit(sampler.center) != plateau.answer.minimized else None


def _with_idle_runaway(best: Minimum, model: Problem) -> Answer:
    """A variable that is idle far out has run away, even if rounding has left it no slope to show that."""
    answer, evidence = best.answer, best.answer.evidence
    if best.idle is None or not isinstance(evidence, Solution) or evidence.runaway is not None:
        return answer
    runaway = best.idle & far_variables(model, answer.point.x)
    return answer._replace(evidence=evidence.with_runaway(runaway)) if runaway.any() else answer
