"""How the barrier parameter mu changes. It falls across subproblems, so that a multiplier update costs no restart."""

from alrel._types import EPSILON
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.problem.row_sizes import assess
from alrel.problem.scaled import LARGEST_GRADIENT
from alrel.subproblem import GAIN_ALLOWANCE, NEARLY, Setup, Subproblem

# Waechter and Biegler, section 2.1
TOLERANCE = 10  # a barrier problem is solved when its error is this many times mu
DECREASE, POWER = 5, 1.5
LARGE_MULTIPLIER = 100  # errors are relative to multipliers beyond this
LATE_DECREASE = 30  # the final mu lies so far below the tolerance, and falls by as much if that is not enough
MARGIN, LEAST_SHARE = 10, 1e-3  # of that factor, what the test's own yardsticks may use up; and their least
SMALLEST_MU = 1e-60  # a barrier holds x^10 away from its minimum at about mu^(1/10)
BALANCE = 100  # the most by which the penalty term may outweigh the barrier's terms, without jamming the steps
LEAST_CENTERING = 1e-3  # the least share of the mean product that Mehrotra's rule keeps
EARLY_CENTERING = 1e-2  # far from a solution, a faster fall of mu tends to commit to the nearest local optimum


class BarrierRule:
    def __init__(self, model: PrimalDual, setup: Setup) -> None:
        self.model, self.options, self.expects_feasibility = model, setup.options, setup.expects_feasibility

    def lower(self, slope: float, is_stuck: bool) -> None:
        """mu also waits for the multipliers: it must not vanish while the rows have far to go.

        `slope` is what the last step expected to gain.
        """
        model = self.model
        state, mu, count = model.state, model.mu, model.count
        # The barrier may drive a slack row out for ever, so its error is relative.
        if not count or (state.row_error > TOLERANCE * mu and not is_stuck):
            return
        mean_multiplier = (state.multiplier_sum + model.z_sum) / (count + model.problem.m)
        error = max(model.largest_y / max(1.0, mean_multiplier / LARGE_MULTIPLIER), state.row_error)
        if error > TOLERANCE * mu and not is_stuck:
            return
        pending_gain = 0.0
        if self.expects_feasibility and state.largest_r > self.options.tol:
            pending_gain = state.pending_gain
        if not self.expects_feasibility and not is_stuck:
            pending_gain = abs(slope) / count
        z_size, final = max(1.0, model.z_sum / count / LARGE_MULTIPLIER), self.final()
        floor = max(SMALLEST_MU, mu / LATE_DECREASE if mu <= final else final)
        while mu > floor and pending_gain <= TOLERANCE * mu:
            off_center = max(model.largest_product - mu, mu - model.least_product)
            if not is_stuck and max(error, off_center / z_size) > TOLERANCE * mu:
                break
            mu, is_stuck = max(floor, min(mu / DECREASE, mu**POWER)), False
        model.aim_at(mu)

    def predicted(self, mean: float, reached: float, seems_convex: bool) -> float:
        """Mehrotra's rule, from the mean product of a distance and its z before and after the step to mu = 0.

        Only in a quadratic program, where that prediction is exact, may mu rise.
        """
        model = self.model
        is_exact = model.problem.layout.is_quadratic_program
        least = LEAST_CENTERING if is_exact or mean < NEARLY else EARLY_CENTERING
        wanted = mean * max(least, min(1.0, reached / mean) ** 3)
        if not seems_convex:  # then the prediction says little of where the rows will be met, and mu waits for them
            wanted = max(wanted, LEAST_CENTERING * min(1.0, model.state.row_error))
        return min(max(model.mu, mean) if is_exact else model.mu, max(wanted, self.final()))

    def under(self, subproblem: Subproblem) -> float:
        """The next subproblem's mu. A harder penalty will move the point, and a barrier small beside it would jam."""
        model, t = self.model, self.model.state.t
        if subproblem.penalty > model.subproblem.penalty and model.count and self.expects_feasibility:
            return max(model.mu, subproblem.penalty * t.dot(t) / (BALANCE * model.count))
        return model.mu

    def final(self) -> float:
        """The mu at which the optimality test should pass. If it does not, mu goes on falling."""
        model, problem, options, point = self.model, self.model.problem, self.options, self.model.state.point
        unit, found = problem.objective_unit or 1.0, assess(problem, point)
        by_gain, by_forces = GAIN_ALLOWANCE * found.gain / model.count, max(unit, found.steepest / LARGEST_GRADIENT)
        share = max(LEAST_SHARE, min(1.0, MARGIN * by_gain, MARGIN * by_forces))
        absolute = max(options.compl_inf_tol * unit, EPSILON * abs(point.objective))
        return min(options.tol * share, absolute) / LATE_DECREASE
