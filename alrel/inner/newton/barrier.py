"""The rules for the barrier parameter mu. It falls across subproblems, so that a multiplier update costs no restart."""

from alrel.inner.newton.primal_dual import PrimalDual
from alrel.iteration import SMALL_ERROR, Phase, State
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON
from alrel.scaling.feasibility import DECREMENT_TOLERANCE, assess
from alrel.scaling.scaled import LARGEST_GRADIENT


class BarrierSettings(Settings):
    """The first four are those of Waechter and Biegler (2006), section 2.1."""

    tolerance: float = 10  # a barrier problem is solved when its error is this many times mu
    decrease: float = 5
    power: float = 1.5
    large_multiplier: float = 100  # errors are relative to multipliers beyond this
    late_decrease: float = 30  # the final mu lies so far below the tolerance, and falls by as much if need be
    margin: float = 10  # of that factor, what the scales of the test of optimality may use up
    least_share: float = 1e-3  # of tol, the least that those scales may ask for
    many_bounds: int = 1000  # with more, it is less in proportion, since the test sums over them
    largest: float = 1e100  # also stands in for a NaN, so that every decrease of mu is one
    smallest: float = 1e-60  # a barrier holds x^10 away from its minimum at about mu^(1/10)
    balance: float = 100  # the most by which the penalty term may outweigh the barrier's terms, or steps get short
    least_centering: float = 1e-3  # the least share of the mean complementarity that Mehrotra's rule keeps
    early_centering: float = 1e-2  # far from a solution, a faster fall tends to commit to the nearest local optimum
    cut_step: float = 0.1  # a step that the bounds cut to less shows that mu is too small
    increase: float = 2  # after such a step
    most_increase: float = 10  # over mu_init. Under more the objective hardly counts, and the run may end anywhere.
    residual_share: float = 1e-4  # of the dual error, the least mu by Mehrotra's rule under curved constraints
    level_steps: int = 3  # at the final mu, so many in a row that gain less than the barrier's gap lower it further
    most_late_decrease: float = 1e4  # in all, by that rule
    in_restoration: float = 1e3  # times the violation, up to mu_init. The objective then hardly counts.


class Barrier:
    def __init__(self, state: State, workspace: PrimalDual, options: Options) -> None:
        self.state = state
        self.workspace = workspace
        self.options = options
        self.settings = BarrierSettings.of(options)
        self.set_anew(state.mu)
        self._level_steps = 0

    def set(self, mu: float) -> None:
        mu = min(self.settings.largest, mu)
        if mu != self.state.mu:
            self.state.mu = mu
            self.workspace.mu = mu
            current = self.workspace.current
            current.phi = current.value + mu * current.barrier

    def set_anew(self, mu: float) -> None:
        """Sets mu before the point is placed. Without bounds, it is zero."""
        mu = min(self.settings.largest, mu) if self.workspace.bound_count else 0.0
        self.state.mu = mu
        self.workspace.mu = mu

    def lower(self, is_stuck: bool) -> None:
        """Lowers mu by Fiacco and McCormick's rule.

        mu also waits for the multipliers, since it must not vanish at a large violation.
        """
        workspace = self.workspace
        settings = self.settings
        current = workspace.current
        count = workspace.bound_count
        tolerance = settings.tolerance
        mu = self.state.mu
        if self._level_steps >= settings.level_steps:
            self._level_steps = 0
            is_stuck = True
        # The barrier may drive an inactive constraint out for ever, so its error is relative.
        if not count or (current.constraint_error > tolerance * mu and not is_stuck):
            return
        error = max(self._dual_error(), current.constraint_error)
        if error > tolerance * mu and not is_stuck:
            return

        must_be_met = self.state.phase is not Phase.FEASIBILITY and current.largest_r > self.options.tol
        pending = current.violation_cost if must_be_met else 0.0
        z_scale = max(1.0, workspace.z_sum / count / settings.large_multiplier)
        final = self.final()
        floor = max(settings.smallest, mu / settings.late_decrease if mu <= final else final, self._hidden_mu())
        while mu > floor and pending <= tolerance * mu:
            off_center = max(workspace.largest_product - mu, mu - workspace.least_product)
            if not is_stuck and max(error, off_center / z_scale) > tolerance * mu:
                break
            mu = max(floor, min(mu / settings.decrease, mu**settings.power))
            is_stuck = False  # that excuses only one decrease
        self.set(mu)

    def _dual_error(self) -> float:
        workspace = self.workspace
        count = workspace.bound_count + workspace.problem.m
        mean_multiplier = (workspace.current.multiplier_sum + workspace.z_sum) / count
        return workspace.largest_y / max(1.0, mean_multiplier / self.settings.large_multiplier)

    def predict(self, mean: float, reached: float, seems_convex: bool) -> None:
        """Sets mu by Mehrotra's rule, from the mean complementarity before and after the step to mu = 0.

        Only in a quadratic program, where that prediction is exact, may mu rise.
        """
        settings = self.settings
        mu = self.state.mu
        is_exact = self.state.problem.layout.is_quadratic_program
        least = settings.least_centering if is_exact or mean < SMALL_ERROR else settings.early_centering
        wanted = mean * max(least, min(1.0, reached / mean) ** 3)
        if not seems_convex:  # then the prediction says little of where the constraints will be met
            wanted = max(wanted, settings.least_centering * min(1.0, self.workspace.current.constraint_error))
        if self.state.problem.layout.degrees[1] > 1:  # or else mu can vanish in a corner, as of a plant without flow
            wanted = max(wanted, settings.residual_share * min(1.0, self._dual_error()))
        most = max(mu, mean) if is_exact else mu
        self.set(min(most, max(wanted, self.final())))

    def follow_gain(self, gain: float) -> None:
        """Counts the steps at the final mu that hardly change phi.

        Where a solution is not unique, the barrier leads such steps along a curved face, and their errors stay large.
        """
        mu = self.state.mu
        is_small = mu < SMALL_ERROR and gain < mu * self.workspace.bound_count
        is_level = is_small and mu <= self.final() < self.settings.most_late_decrease * mu
        self._level_steps = self._level_steps + 1 if is_level else 0

    def follow_cut(self, length: float) -> None:
        """Raises mu if the bounds have cut a step short, since the barrier is then too weak for the way ahead.

        In a convex program, Mehrotra's rule sees to that.
        """
        settings = self.settings
        mu = min(settings.increase * self.state.mu, settings.most_increase * self.options.mu_init)
        if length < settings.cut_step and mu > self.state.mu and not self.workspace.is_convex_program:
            self.set(mu)
            self.workspace.lift_products()

    def follow_penalty(self) -> None:
        """Raises mu after an update that has raised the penalty.

        The larger penalty will move the point, and a barrier that is small beside it would cut the steps.
        """
        workspace = self.workspace
        penalty = self.state.subproblem.penalty
        t = self.workspace.current.t
        if penalty > workspace.subproblem.penalty and workspace.bound_count:
            self.set(max(self.state.mu, penalty * t.dot(t) / (self.settings.balance * workspace.bound_count)))

    def enter_restoration(self, regular_mu: float, violation: float) -> float:
        """Sets the restoration's mu, and returns it as it would be with at least one bound."""
        mu = max(regular_mu, self.settings.in_restoration * min(self.options.mu_init, max(violation, SMALL_ERROR)))
        self.set(mu if self.workspace.bound_count else 0.0)
        self.workspace.center()
        return mu

    def leave_restoration(self, regular_mu: float, violation: float) -> None:
        old = self.state.mu
        self.set(min(old, max(regular_mu, min(self.options.mu_init, violation))))
        self.workspace.z = self.workspace.z * (self.state.mu / (old or 1.0))

    def final(self) -> float:
        """Returns the mu at which the test of optimality should pass. If it does not, mu goes on falling."""
        problem = self.state.problem
        point = self.workspace.current.point
        options = self.options
        settings = self.settings
        unit = problem.objective_unit or 1.0
        assessment = assess(problem, point)
        by_decrement = DECREMENT_TOLERANCE * assessment.objective_terms / self.workspace.bound_count
        by_stationarity = max(unit, assessment.steepest / LARGEST_GRADIENT)
        least = settings.least_share * min(1.0, settings.many_bounds / self.workspace.bound_count)
        share = max(least, min(1.0, settings.margin * by_decrement, settings.margin * by_stationarity))
        absolute = max(options.compl_inf_tol * unit, EPSILON * abs(point.objective))
        return max(min(options.tol * share, absolute) / settings.late_decrease, self._hidden_mu())

    def _hidden_mu(self) -> float:
        """Returns the mu whose gap is well within the model's noise. A smaller one would steer by that noise."""
        if self.state.problem.noise is None:
            return 0.0
        return self.workspace.hidden_change() / self.workspace.bound_count / self.settings.late_decrease
