"""A store that trades on a rolling horizon. `python -m models.rolling` counts the iterations of its re-solves."""

import math
from typing import Any

import pyomo.environ as pyo

import pyomo_alrel


def price(hour: int) -> float:
    return 50 + 25 * math.sin(hour / 3.8) + 10 * math.sin(hour**2)


def store(hours: int = 48) -> Any:
    """It loses a share of what it buys or sells, which grows with the power."""
    model = pyo.ConcreteModel()
    model.hours, model.times = pyo.RangeSet(0, hours - 1), pyo.RangeSet(0, hours)
    model.price = pyo.Param(model.hours, initialize=lambda _, hour: price(hour), mutable=True)
    model.level = pyo.Var(model.times, bounds=(0, 4), initialize=2)
    model.power = pyo.Var(model.hours, bounds=(-1, 1), initialize=0)
    model.level[0].fix()
    model.balance = pyo.Constraint(
        model.hours, rule=lambda m, k: m.level[k + 1] == m.level[k] + m.power[k] - 0.05 * m.power[k] ** 2
    )
    model.cost = pyo.Objective(expr=sum(model.price[k] * model.power[k] for k in model.hours))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return model


def trade(steps: int, shifts: bool, **options: Any) -> tuple[int, float]:
    """The iterations after the first solve, and what the trades have cost."""
    model, solver, counts, cost = store(), pyo.SolverFactory("alrel_persistent", options=options), [], 0.0
    for step in range(1, steps + 1):
        pyo.assert_optimal_termination(solver.solve(model))
        counts.append(solver.result.counts.iterations)
        cost, level = cost + model.price[0].value * model.power[0].value, model.level[1].value
        if shifts:
            pyomo_alrel.shift(model, model.hours, model.times)
        model.level[0].fix(level)
        for hour in model.hours:
            model.price[hour] = price(step + hour)
    return sum(counts[1:]), cost


if __name__ == "__main__":
    print("cold:", trade(24, False, warm_start_init_point="no")[0])
    print("warm:", trade(24, False)[0])
    print("warm, and shifted by the caller:", trade(24, True)[0])
