"""Discretized control and variational problems of any size. Each optimum is the continuous problem's."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from models.example import example


def _grid(steps: int, *states: str) -> Any:
    model = pyo.ConcreteModel()
    model.times, model.steps = pyo.RangeSet(0, steps), pyo.RangeSet(0, steps - 1)
    for name in states:
        model.add_component(name, pyo.Var(model.times, initialize=0))
    return model


def _integrate(model: Any, state: Any, step: Any, rate: Any) -> None:
    """Adds the rows state[k + 1] = state[k] + step * rate(k)."""
    rows = pyo.Constraint(model.steps, rule=lambda _, k: state[k + 1] == state[k] + step * rate(k))
    model.add_component(f"{state.name}_dynamics", rows)


def _middle(state: Any, k: int) -> Any:
    return (state[k] + state[k + 1]) / 2


@example(math.tanh(1) / 2, tolerance=1e-5)
def regulator(steps: int = 200) -> Any:
    """Minimize the integral of (x^2 + u^2) / 2 over [0, 1], where x' = u and x(0) = 1."""
    model = _grid(steps, "x")
    model.u = pyo.Var(model.steps, initialize=0)
    model.x[0].fix(1)
    _integrate(model, model.x, 1 / steps, lambda k: model.u[k])
    model.objective = pyo.Objective(
        expr=sum(_middle(model.x, k) ** 2 + model.u[k] ** 2 for k in model.steps) / (2 * steps)
    )
    return model


@example(4.0, tolerance=1e-3)
def bryson_denham(steps: int = 300) -> Any:
    """Turn a mass around in unit time with least effort, without passing l = 1/9. The optimum is 4 / (9 l)."""
    model = _grid(steps, "x", "v")
    model.u = pyo.Var(model.steps, initialize=0)
    model.x.setub(1 / 9)
    for variable, fixed in ((model.x[0], 0), (model.x[steps], 0), (model.v[0], 1), (model.v[steps], -1)):
        variable.fix(fixed)
    _integrate(model, model.x, 1 / steps, lambda k: _middle(model.v, k))
    _integrate(model, model.v, 1 / steps, lambda k: model.u[k])
    model.objective = pyo.Objective(expr=sum(model.u[k] ** 2 for k in model.steps) / (2 * steps))
    return model


@example(2.0, tolerance=1e-6)
def minimum_time(steps: int = 100) -> Any:
    """Move a mass by 1 from rest to rest, with |u| <= 1: full thrust, then full braking."""
    model = _grid(steps, "x", "v")
    model.u, model.duration = pyo.Var(model.steps, bounds=(-1, 1)), pyo.Var(bounds=(0.1, None), initialize=1)
    for variable, fixed in ((model.x[0], 0), (model.x[steps], 1), (model.v[0], 0), (model.v[steps], 0)):
        variable.fix(fixed)
    _integrate(model, model.x, model.duration / steps, lambda k: _middle(model.v, k))
    _integrate(model, model.v, model.duration / steps, lambda k: model.u[k])
    model.objective = pyo.Objective(expr=model.duration)
    return model


@example(math.sqrt(800 / 3), tolerance=1e-6)
def fastest_car(elements: int = 32) -> Any:
    """Drive 100 m from rest to rest in the least time, with pyomo.dae and without any start.

    The car gains 1 m/s^2 for three quarters of the time, and then brakes at 3.
    """
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 1))  # as a share of the duration
    model.duration = pyo.Var(within=pyo.NonNegativeReals)
    model.position, model.speed, model.thrust = pyo.Var(model.t), pyo.Var(model.t), pyo.Var(model.t, bounds=(-3, 1))
    model.d_position, model.d_speed = dae.DerivativeVar(model.position), dae.DerivativeVar(model.speed)
    model.moves = pyo.Constraint(model.t, rule=lambda m, t: m.d_position[t] == m.duration * m.speed[t])
    model.speeds_up = pyo.Constraint(model.t, rule=lambda m, t: m.d_speed[t] == m.duration * m.thrust[t])
    for variable, fixed in ((model.position[0], 0), (model.position[1], 100), (model.speed[0], 0), (model.speed[1], 0)):
        variable.fix(fixed)
    model.objective = pyo.Objective(expr=model.duration)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=elements, ncp=3)
    return model


@example(math.sinh(2) / 2 + 1, tolerance=1e-4)
def hanging_chain(steps: int = 200) -> Any:
    """A chain of length 2 sinh 1 between (-1, cosh 1) and (1, cosh 1) hangs as y = cosh x."""
    model, width = _grid(steps, "y"), 2 / steps
    for k in model.times:
        model.y[k] = math.cosh(1) - 0.4 * (1 - (k * width - 1) ** 2)
    model.y[0].fix(), model.y[steps].fix()
    model.link = pyo.Expression(model.steps, rule=lambda m, k: pyo.sqrt(width**2 + (m.y[k + 1] - m.y[k]) ** 2))
    model.length = pyo.Constraint(expr=sum(model.link.values()) == 2 * math.sinh(1))
    model.objective = pyo.Objective(expr=sum(_middle(model.y, k) * model.link[k] for k in model.steps))
    return model


@example(0.0)
def chained_rosenbrock(size: int = 50) -> Any:
    """A valley that the iterates must follow for a number of steps in proportion to the size."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(size), initialize=-1.2)
    model.objective = pyo.Objective(
        expr=sum(100 * (x[k + 1] - x[k] ** 2) ** 2 + (1 - x[k]) ** 2 for k in range(size - 1))
    )
    return model


def oscillator(steps: int = 100, horizon: float = 5.0) -> Any:
    """Steer Van der Pol's oscillator to rest from the mutable state `start`. Its optimum is known only numerically."""
    model, step = _grid(steps, "x", "v"), horizon / steps
    model.u = pyo.Var(model.steps, bounds=(-0.75, 1), initialize=0)
    model.start = pyo.Param(["x", "v"], initialize={"x": 1.0, "v": 0.0}, mutable=True)
    model.begins = pyo.Constraint(["x", "v"], rule=lambda m, name: m.component(name)[0] == m.start[name])
    x, v, u = model.x, model.v, model.u
    _integrate(model, x, step, lambda k: v[k])
    _integrate(model, v, step, lambda k: (1 - x[k] ** 2) * v[k] - x[k] + u[k])
    model.objective = pyo.Objective(expr=step * sum(x[k + 1] ** 2 + v[k + 1] ** 2 + u[k] ** 2 for k in model.steps))
    return model
