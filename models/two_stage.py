"""A convex two-stage program, in the form that mpi-sppy takes: build plants now, and run them through a random day."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401  (every rank imports this module, and so knows the solvers' names)

PLANTS, HOURS = 6, 24


def day(seed: int) -> Any:
    """Lines lose power, fuel gets dearer with the load, and a change of load wears a plant."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.plants, model.hours = pyo.RangeSet(PLANTS), pyo.RangeSet(HOURS)
    fuel, peak = random.uniform(1, 3, PLANTS + 1).tolist(), 4 * PLANTS * math.exp(random.normal(0, 0.2))
    model.capacity = pyo.Var(model.plants, bounds=(0.1, 20), initialize=5)
    model.output = output = pyo.Var(model.plants, model.hours, bounds=(0, None), initialize=2)
    model.unmet = pyo.Var(model.hours, bounds=(0, None), initialize=1)
    model.within = pyo.Constraint(model.plants, model.hours, rule=lambda m, k, t: output[k, t] <= m.capacity[k])

    def supply(m: Any, t: int) -> Any:
        demand = peak * (0.7 + 0.3 * math.sin(2 * math.pi * t / HOURS))
        return sum(p - 0.005 * p**2 for p in output[:, t]) + m.unmet[t] >= demand

    model.supply = pyo.Constraint(model.hours, rule=supply)
    model.building = pyo.Expression(
        expr=sum((0.2 + k / 20) * size + 0.02 * size**2 for k, size in model.capacity.items())
    )
    running = sum(fuel[k] * pyo.exp(p / 5) for (k, _), p in output.items()) + 20 * sum(model.unmet.values())
    wear = sum((p - output[k, t - 1]) ** 2 for (k, t), p in output.items() if t > 1)
    model.objective = pyo.Objective(expr=model.building + (running + 0.1 * wear) / HOURS)
    return model


def scenario_names(count: int) -> list[str]:
    return [f"day{k}" for k in range(count)]


def scenario_creator(name: str, count: int) -> Any:
    from mpisppy.utils.sputils import attach_root_node  # optional

    model = day(int(name.removeprefix("day")))
    attach_root_node(model, model.building, [model.capacity])
    model._mpisppy_probability = 1 / count
    return model


def extensive_form(count: int) -> Any:
    """All the scenarios in one model."""
    model = pyo.ConcreteModel()
    model.days = pyo.Block(range(count), rule=lambda block, k: block.transfer_attributes_from(day(k)))
    model.same = pyo.Constraint(
        range(1, count), model.days[0].plants, rule=lambda m, k, j: m.days[k].capacity[j] == m.days[0].capacity[j]
    )
    for block in model.days.values():
        block.objective.deactivate()
    model.objective = pyo.Objective(expr=sum(block.objective.expr for block in model.days.values()) / count)
    return model
