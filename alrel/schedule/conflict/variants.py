"""Solves variants of an infeasible problem. They share the user's log and counts, but each has its own best point."""

from typing import Any

import numpy as np

from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.inner.newton.primal_dual import PrimalDualSettings
from alrel.iteration import Candidate
from alrel.judgement.goals import Certificate
from alrel.model.bounds import OUTWARD, bounds_of, moved_bounds, with_bounds
from alrel.model.problem import Problem
from alrel.options import Options, Settings
from alrel.reformulation.chain import Chain
from alrel.reformulation.elastic import Elastic
from alrel.reformulation.layout import Layout
from alrel.result import Status
from alrel.run.attempt import Attempt, Outcome, Subject
from alrel.run.best import BestPoints, sense_of
from alrel.run.parts import completed, placed
from alrel.runtime.arrays import Indices, Mask, Vector
from alrel.scaling.scaled import ScaledProblem
from alrel.scaling.scales import with_function_scales, with_variable_scales
from alrel.schedule.conflict.search import SearchSettings, search, without_objective
from alrel.schedule.context import Plan


class VariantSettings(Settings):
    damping: float = 0.1  # an elastic problem's objective is indifferent to most of x
    cautious_damping: float = 10.0  # after a failure with that
    near_mu: float = 0.1  # mu_init, from a start that is all but a solution
    near_push: float = 1e-6  # and bound_push


class Variants:
    def __init__(self, base: ScaledProblem, start: Vector, options: Options) -> None:
        """`base` has only its variables scaled."""
        self.base = base
        self.problem = base.original
        self.chain = Chain(self.problem)
        self.start = start
        self.options = options
        self.settings = VariantSettings.of(options)
        self.units = np.ones(len(start))  # in which the variables are solved for
        self.units[base.layout.variables] = 1 / base.variable_scales

        point = base.probe(base.scaled_x(start))
        moves = np.maximum(abs(point.x), 1.0)
        terms = np.maximum(abs(point.constraints), base.jacobian.weighted_row_maxima(point.jacobian, moves))
        of_constraints = np.ones(len(self.problem.constraint_lower))
        of_constraints[base.layout.constraints] = np.where(terms > 0, terms, np.inf)
        self.scales = np.r_[of_constraints, np.maximum(abs(start), self.units)]  # one for each pair of bounds

    def of(self, problem: Problem, start: Vector, places: Indices, typical: Vector) -> "Variants":
        """Returns the variants of another problem, whose variables at these places have these typical sizes."""
        other = Variants(self._unscaled(problem), start, self.options)
        other.units[places] = typical
        return other

    def elastic(self, problem: Elastic, is_cautious: bool = False) -> Plan[Outcome]:
        """Solves an elastic problem. If that fails, the candidate is the best feasible point seen, if any."""
        damping = self.settings.cautious_damping if is_cautious else self.settings.damping
        options = InteriorSettings.replaced(self._options(), damping=damping)
        # Its solutions form a curved face, along which a barrier that the dual error holds up would lead it for ever.
        options = BarrierSettings.replaced(options, residual_share=0.0)
        attempt = self._attempt(problem, problem.variables.joined(self.units, 1.0), problem.start, options)
        if attempt is None:
            return Outcome(Status.STALLED, None)
        outcome = yield attempt
        return outcome if outcome.solution else Outcome(outcome.status, attempt.best.strictly_feasible)

    def relaxed(self, moves: Vector, x: Vector) -> Plan[Outcome]:
        """Solves the problem with its bounds moved outward, which x then meets. If that fails, x is the candidate."""
        problem = with_bounds(self.problem, moved_bounds(self.problem, moves))
        near = {"mu_init": self.settings.near_mu, "bound_push": self.settings.near_push}
        for start, changes in ((x, near), (self.start, {})):
            options = self._options(obj_scaling_factor=self.options.obj_scaling_factor, **changes)
            if attempt := self._attempt(problem, self.units, start, options):
                outcome = yield attempt
                if outcome.solution:
                    return outcome
        unscaled = self._unscaled(problem)
        candidate = Candidate(unscaled, unscaled.probe(unscaled.scaled_x(x)), np.zeros(unscaled.m))
        return Outcome(Status.STALLED, candidate)

    def conflict_among(self, is_kept: Mask, x: Vector) -> Plan[Candidate | None]:
        """Seeks a certificate for the problem without its other bounds."""
        outcome = yield from self.search_among(is_kept, x)
        return outcome.candidate if outcome.status is Status.INFEASIBLE else None

    def search_among(self, is_kept: Mask, x: Vector) -> Plan[Outcome]:
        """Seeks a point that meets these bounds, which is then OPTIMAL, or a certificate that there is none."""
        problem = with_bounds(self.problem, np.where(is_kept, bounds_of(self.problem), OUTWARD * np.inf))
        attempt = self._attempt(problem, self.units, x, self._options())
        if attempt is None:
            return Outcome(Status.STALLED, None)
        attempt = search(Certificate, without_objective(attempt.problem), x, attempt.best)
        return (yield attempt._replace(subject=Subject.VARIANT))

    def _options(self, **changes: Any) -> Options:
        """Returns options with the default algorithm, since the user's choice was made for the model itself."""
        options = Options({"hessian_approximation": self.options.hessian_approximation, **changes})
        return completed(PrimalDualSettings.replaced(options.but(settings=self.options.settings), common_steps=0))

    def _unscaled(self, problem: Problem) -> ScaledProblem:
        return ScaledProblem(Layout(problem), self.base.meter, curvature=self.base.curvature)

    def _attempt(self, problem: Problem, typical: Vector, x: Vector, options: Options) -> Attempt | None:
        """Returns an attempt that is given up at the first sign of a conflict.

        The result is None if the problem has no free variable, or is undefined at x.
        """
        unscaled = self._unscaled(problem)
        base = with_variable_scales(unscaled, typical[unscaled.layout.variables], options)
        if not base.n:
            return None
        start = base.differentiated(placed(base, base.scaled_x(x), options))
        if start is None:
            return None
        return Attempt(
            with_function_scales(base, start, options),
            options,
            x,
            BestPoints(sense_of(problem, options), self.options),
            most_iterations=SearchSettings.of(self.options).most_iterations,
            may_pause=True,
            subject=Subject.VARIANT,
        )
