"""One smooth problem that stands in for the user's model, and what its runs have found so far."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from alrel.iteration import Candidate
from alrel.model.checks import without_constant_constraints
from alrel.model.point import kkt_point
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.reformulation.chain import Chain
from alrel.reformulation.layout import Layout
from alrel.result import Status
from alrel.run.attempt import Attempt, Outcome
from alrel.run.best import BestPoints
from alrel.run.checks import KinkCheck
from alrel.run.limits import Limit
from alrel.run.parts import inner_solver, takes_hessian
from alrel.runtime.arrays import Vector, clip, largest
from alrel.runtime.lazy import cached
from alrel.scaling.domain import DomainWatch, Undefined
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import CurvaturePolicy, Point, ScaledProblem
from alrel.scaling.scales import stated_scales, with_scales_for
from alrel.scaling.variable_scales import EstimateSettings
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context
from alrel.schedule.evidence import Evidence, Infeasible, Solution, Stall, Unbounded
from alrel.schedule.smooth_form import smooth_form

if TYPE_CHECKING:
    from alrel.schedule.conflict.certificates import Certificates

OUT_OF_TIME = (Limit.WALL_TIME, Limit.CPU_TIME, Limit.CTRL_C)


def with_wanted_derivatives(problem: Problem, options: Options) -> Problem:
    if options.gradient_approximation == options.jacobian_approximation == "exact":
        return problem
    from alrel.reformulation.differences import with_differences  # start-up time

    return with_differences(problem, options)


class Formulation:
    # The cold attempt sets these, for the plans that follow it.
    first: Attempt
    start: Point  # the first attempt's, in `base`
    first_outcome: Outcome
    first_iterations: int
    # A plan that explains a conflict sets this, since what it knows says more than a limit would.
    incomplete_verdict: Callable[[Limit], Answer | None] | None = None

    def __init__(self, problem: Problem, context: Context, kinks: KinkCheck | None = None) -> None:
        """`kinks` may end the first attempts."""
        self.context = context
        self.options = options = context.options
        self.journal = context.journal
        self.given = problem
        self.kinks = kinks
        with context.limits.enforced(False):
            self.smooth = smooth_form(problem, options)
            self.problem = with_wanted_derivatives(self.smooth, options)
        if self.problem.calls:
            self.problem.calls.check_limits = context.limits.check
            self.problem.calls.shortest_relative_step = options.findiff_perturbation or 0.0
        self.chain = Chain(self.problem)
        self.best = BestPoints(context.answers.sense, options)
        self.domain = DomainWatch(options.halt_on_ampl_error, options.check_derivatives_for_naninf)
        self.constant_error = 0.0  # the largest of a constraint without a free variable
        self.take_over()

    def take_over(self) -> None:
        """Makes this the problem whose best point a limit returns."""
        self.context.answers.unfinished = self._cut_short

    @cached
    def unscaled(self) -> ScaledProblem:
        """The problem without its fixed variables and constant constraints."""
        options, memory = self.options, self.context.memory
        problem, self.constant_error = without_constant_constraints(self.problem, options)
        layout = memory.layout if memory.layout and memory.layout.fits(problem) else Layout(problem)
        layout.problem = problem
        layout.last_factors = None
        memory.layout = layout
        meter = Meter(self.journal.counts, self.journal.times, self.context.limits.check)
        is_second_order = inner_solver(options.inner).traits.is_second_order
        curvature = CurvaturePolicy(takes_hessian(options), is_second_order, options.limited_memory_max_history)
        stated = stated_scales(layout, options)
        return ScaledProblem(layout, meter, stated=stated, curvature=curvature, domain=self.domain)

    @cached
    def base(self) -> ScaledProblem:
        """That problem with its variables scaled. Each attempt scales the functions for its own start."""
        return with_scales_for(self.unscaled, self.problem.start, self.options)

    @cached
    def other_base(self) -> ScaledProblem:
        """The same under the other choice of the variables' scales."""
        return self.base_for(self.problem.start, is_second=True)

    def base_for(self, x: Vector, is_second: bool = False) -> ScaledProblem:
        """Returns the same with its variables scaled for another start."""
        unscaled = self.base.with_scales(self.base.scales._replace(variables=None))
        return with_scales_for(unscaled, x, self.options, is_second)

    def decades_between_scales(self) -> Vector:
        return abs(np.log10(self.other_base.variable_scales / self.base.variable_scales))

    def are_scales_in_doubt(self) -> bool:
        return bool(self.decades_between_scales().mean() > EstimateSettings.default.sensible)

    @cached
    def certificates(self) -> "Certificates":
        from alrel.schedule.conflict.certificates import Certificates  # start-up time

        return Certificates(self.base, self.first, self.journal, self.are_scales_in_doubt)

    def answer_of(self, outcome: Outcome) -> Answer:
        """Concludes with what one run has shown."""
        evidence: Evidence
        if outcome.solution:
            is_optimal = outcome.status is Status.OPTIMAL and self.constant_error <= self.options.tol
            evidence = Solution(is_optimal, outcome.test)
        elif outcome.status is Status.UNBOUNDED:
            direction = None if outcome.direction is None else self.chain.of_variables(outcome.direction)
            evidence = Unbounded(direction, is_proved=direction is not None and not outcome.has_diverged)
        else:
            evidence = Stall(outcome.reason, is_conflict=outcome.status is Status.INFEASIBLE)
        answer = self.answer(evidence, outcome.candidate)
        if isinstance(evidence, Solution) and evidence.is_optimal:
            self.context.memory.penalty = outcome.penalty
        if outcome.solution and outcome.solution.problem.secants:
            self.context.memory.solved = outcome.solution.problem
        if outcome.ergodic_x is not None:
            answer = answer._replace(ergodic_x=self.chain.of_variables(outcome.ergodic_x))
        return answer

    def answer(self, evidence: Evidence, candidate: Candidate | None) -> Answer:
        """Concludes the work on this problem: takes the candidate, or else the start, back to the user's model."""
        problem, context = self.problem, self.context
        context.memory.penalty = None
        if context.memory.layout:
            context.memory.layout.frame.release()
        if candidate:
            x = candidate.x
            duals = candidate.problem.original_duals(candidate.multipliers)
        else:
            x = np.nan_to_num(clip(problem.start, problem.lower, problem.upper))
            duals = np.zeros(len(problem.constraint_lower))
        with context.limits.enforced(False):
            solved_point = kkt_point(problem, x, duals, self.best.sense)
            point = self.chain.backward(solved_point)
        # A steep function of a hidden variable can magnify what that variable's constraints are violated by.
        is_met = point.residuals.primal <= max(self.options.constr_viol_tol, 2 * solved_point.residuals.primal)
        is_finite = np.isfinite(point.objective + largest(point.constraints))
        is_feasible = bool(is_met and is_finite) and self._is_feasible(evidence, candidate)
        answer = Answer(evidence, point, is_feasible, self.chain, solved_point, candidate, self.domain, self.best)
        context.answers.add(answer)
        return answer

    def _is_feasible(self, evidence: Evidence, candidate: Candidate | None) -> bool:
        if isinstance(evidence, Infeasible) or candidate is None:
            return False
        return isinstance(evidence, Solution) or self.best.is_feasible(candidate.problem, candidate.point)

    def _cut_short(self, cause: Limit | Undefined) -> Answer:
        if self.problem.calls and isinstance(cause, Limit) and cause in OUT_OF_TIME:
            self.problem.calls.is_cut_short = True
        verdict = self.incomplete_verdict(cause) if self.incomplete_verdict and isinstance(cause, Limit) else None
        return verdict or self.answer(cause, self.best.to_go_on_from())
