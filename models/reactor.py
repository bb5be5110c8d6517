"""A batch reactor, whose specifications can be made to ask for too much."""

from typing import Any

import pyomo.environ as pyo


def batch_reactor(steps: int = 400, least_yield: float = 0.65) -> Any:
    """A -> B -> C in one hour, by the trapezoidal rule. Find the coolest temperatures that give the yield.

    The most B that can be had is about 0.61.
    """
    model = pyo.ConcreteModel()
    model.times, model.steps = pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    model.a = a = pyo.Var(model.times, bounds=(0, None), initialize=1)
    model.b = b = pyo.Var(model.times, bounds=(0, None), initialize=0)
    model.kelvin = kelvin = pyo.Var(model.steps, bounds=(298, 398), initialize=340)
    a[0].fix(), b[0].fix()

    def first(k: int) -> Any:
        return 4e3 * pyo.exp(-2500 / kelvin[k]) * (a[k - 1] ** 2 + a[k] ** 2) / 2

    def second(k: int) -> Any:
        return 6.2e5 * pyo.exp(-5000 / kelvin[k]) * (b[k - 1] + b[k]) / 2

    model.a_balance = pyo.Constraint(model.steps, rule=lambda _, k: a[k] == a[k - 1] - first(k) / steps)
    model.b_balance = pyo.Constraint(model.steps, rule=lambda _, k: b[k] == b[k - 1] + (first(k) - second(k)) / steps)
    model.least_yield = pyo.Constraint(expr=b[steps] >= least_yield)
    model.heat = pyo.Objective(expr=sum((kelvin[k] - 298) ** 2 for k in model.steps) / steps)
    return model
