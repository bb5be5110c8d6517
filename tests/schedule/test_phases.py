"""The interior solver's state, across phases and scales."""

import numpy as np
from pytest import approx

from alrel.inner.newton.interior import InteriorNewton
from alrel.iteration import Phase, Start, State, Subproblem
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Scales
from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.run.parts import completed
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from tests.support import model_of, var, write


def solver_on(model, penalty=1e12, **options):
    """It has shown its start."""
    options, layout = completed(Options(options)), Layout(NlProblem.from_path(write(model)))
    problem = ScaledProblem(layout, Meter(Counts(), Times()))
    point = problem.differentiated(problem.original.start)
    subproblem = Subproblem(np.zeros(problem.m), penalty, point.x)
    return stepped(InteriorNewton(State(problem, Start(point), subproblem, options.mu_init, Phase.REGULAR), options))


def stepped(solver):
    solver.state.iterate = solver.step()
    return solver


def circle(x=3.0):
    return model_of(lambda x, y: x + y, lambda x, y: x**2 + y**2 == 1, x=var(x, -9), y=var(0.5, -9))


def test_a_restoration_goes_on_in_other_scales():
    solver = solver_on(circle())
    assert solver.restoration.enter()
    old = stepped(solver).state
    new = old.rescaled(old.problem.with_scales(Scales(2.0**-5, np.array([2.0**-10]))))
    assert new.phase is Phase.RESTORATION and new.suspended.penalty == old.suspended.penalty
    assert new.suspended.violation == approx(2.0**-10 * old.suspended.violation)
    assert new.suspended.mu == approx(2.0**-5 * old.suspended.mu)


def test_the_predictor_is_not_held_to_the_growth_of_a_restoration():
    solver = solver_on(circle(x=0.86))
    old, direction = solver.workspace.current, solver.inertia.direction()
    new = solver.workspace.tried(direction, 0.5)
    assert 2 * old.violation < new.violation < 10 and solver.line_search._is_moderate(new)
    assert solver.restoration.enter() and not stepped(solver).line_search._is_moderate(new)
    solver.restoration._leave(solver.state.suspended)
    assert solver.line_search._is_moderate(new)


def test_a_restoration_that_cannot_lower_the_penalty_still_runs_its_course():
    solver = solver_on(circle(), penalty=1.0)
    state, first = solver.state, solver.workspace.current.largest_r
    assert solver.restoration.enter() and state.subproblem.penalty == 1 and state.mu > 10
    assert stepped(solver).state.iterate.step.phase is Phase.RESTORATION
    while state.phase is Phase.RESTORATION and state.steps < 30:
        last = solver.workspace.current.largest_r
        stepped(solver)
    assert state.phase is Phase.REGULAR and last <= first / 3 and state.mu <= 0.1
