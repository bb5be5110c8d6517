"""The rate constants of two reactions in series, fitted to noisy concentrations."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

TIMES = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0)
TRUE_RATES = (0.9, 0.3)


def concentrations(first: float, second: float, time: Any) -> tuple[Any, Any]:
    """Of A and B, in closed form."""
    return np.exp(-first * time), first / (second - first) * (np.exp(-first * time) - np.exp(-second * time))


def kinetic_fit(seed: int = 0, noise: float = 0.02, steps_per_hour: int = 20) -> Any:
    """A -> B -> C by the trapezoidal rule, from the mutable concentration `feed`. The measurements are simulated."""
    model, steps = pyo.ConcreteModel(), range(1, 6 * steps_per_hour + 1)
    model.k1, model.k2 = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(0, None), initialize=0.5)
    model.a = a = pyo.Var([0, *steps], initialize=0.5)
    model.b = b = pyo.Var([0, *steps], initialize=0.5)
    model.feed = pyo.Param(initialize=1.0, mutable=True)
    model.start = pyo.Constraint(expr=a[0] == model.feed)
    b[0].fix(0)
    made = {k: model.k1 * (a[k - 1] + a[k]) / (2 * steps_per_hour) for k in steps}
    lost = {k: model.k2 * (b[k - 1] + b[k]) / (2 * steps_per_hour) for k in steps}
    model.a_balance = pyo.Constraint(steps, rule=lambda _, k: a[k] == a[k - 1] - made[k])
    model.b_balance = pyo.Constraint(steps, rule=lambda _, k: b[k] == b[k - 1] + made[k] - lost[k])
    exact = np.transpose(concentrations(*TRUE_RATES, np.array(TIMES)))
    model.measured = exact + np.random.default_rng(seed).normal(0, noise, exact.shape).round(3)
    samples = zip((round(time * steps_per_hour) for time in TIMES), model.measured.tolist())
    model.objective = pyo.Objective(expr=sum((a[k] - ca) ** 2 + (b[k] - cb) ** 2 for k, (ca, cb) in samples))
    return model
