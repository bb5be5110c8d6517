"""Models of any size, for benchmarks. Their optima are known only numerically."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo


def meshed_grid(side: int = 36) -> Any:
    """AC optimal power flow on a square mesh of buses, a sixth of them with generators. Each flow is a variable."""
    random, buses = np.random.default_rng(0), range(side * side)
    lines = [(i, i + 1) for i in buses if (i + 1) % side]
    lines += [(i, i + side) for i in buses[:-side] if i % side == 0 or random.random() < 0.5]
    arcs = [*lines, *((j, i) for i, j in lines)]
    admittance = {line: 1 / complex(random.uniform(0.002, 0.01), random.uniform(0.02, 0.06)) for line in lines}
    neighbours: dict[int, list[int]] = {i: [] for i in buses}
    for i, j in arcs:
        neighbours[i].append(j)
    plants = [i for i in buses if random.random() < 1 / 6]
    has_plant = set(plants)

    model = pyo.ConcreteModel()
    model.demand = pyo.Param(
        buses, initialize=dict(enumerate(random.uniform(0.05, 0.35, side * side).tolist())), mutable=True
    )
    model.voltage = v = pyo.Var(buses, bounds=(0.94, 1.06), initialize=1)
    model.angle = angle = pyo.Var(buses, initialize=0)
    model.generated = pyo.Var(plants, bounds=(0, 3), initialize=1)
    model.reactive = pyo.Var(plants, bounds=(-1.5, 1.5), initialize=0)
    model.p, model.q = pyo.Var(arcs, initialize=0), pyo.Var(arcs, initialize=0)
    angle[0].fix()

    def flow(i: int, j: int, turn: complex) -> Any:
        y = turn * (admittance.get((i, j)) or admittance[j, i])
        mutual = y.real * pyo.cos(angle[i] - angle[j]) + y.imag * pyo.sin(angle[i] - angle[j])
        return y.real * v[i] ** 2 - v[i] * v[j] * mutual

    def balance(i: int, supply: Any, flows: Any, share: float) -> Any:
        return (supply[i] if i in has_plant else 0) - share * model.demand[i] == sum(flows[i, j] for j in neighbours[i])

    model.active_flow = pyo.Constraint(arcs, rule=lambda m, i, j: m.p[i, j] == flow(i, j, 1))
    model.reactive_flow = pyo.Constraint(arcs, rule=lambda m, i, j: m.q[i, j] == flow(i, j, 1j))
    model.rating = pyo.Constraint(arcs, rule=lambda m, i, j: m.p[i, j] ** 2 + m.q[i, j] ** 2 <= 1.2**2)
    model.active_balance = pyo.Constraint(buses, rule=lambda m, i: balance(i, m.generated, m.p, 1.0))
    model.reactive_balance = pyo.Constraint(buses, rule=lambda m, i: balance(i, m.reactive, m.q, 0.3))
    prices = dict(zip(plants, random.uniform(10, 50, len(plants)).tolist()))
    model.objective = pyo.Objective(expr=sum(prices[i] * p + 2 * p**2 for i, p in model.generated.items()))
    return model


def distillation(steps: int = 400, trays: int = 32) -> Any:
    """Steer a binary column's top purity by its reflux ratio. Tray 0 is the condenser, and the last the reboiler."""
    model = pyo.ConcreteModel()
    model.times, model.trays = pyo.RangeSet(steps), pyo.RangeSet(0, trays - 1)
    step, feed_tray, feed, top = 50 / steps, trays // 2, 0.4, 0.2
    first = [0.9 - 0.8 * tray / (trays - 1) for tray in range(trays)]
    model.x = x = pyo.Var(pyo.RangeSet(0, steps), model.trays, initialize=lambda _, t, tray: first[tray])
    model.y = y = pyo.Var(model.times, model.trays, initialize=0.6)
    model.reflux = pyo.Var(model.times, bounds=(1, 5), initialize=3)
    model.liquid = pyo.Expression(model.times, rule=lambda m, t: top * m.reflux[t])
    x[0, :].fix()

    def balance(m: Any, t: int, tray: int) -> Any:
        vapour = m.liquid[t] + top
        falling = [m.liquid[t] + feed * (k >= feed_tray) for k in (tray - 1, tray)]
        if tray == 0:
            gain = vapour * (y[t, 1] - x[t, 0]) / 0.5
        elif tray == trays - 1:
            gain = falling[0] * x[t, tray - 1] - (feed - top) * x[t, tray] - vapour * y[t, tray]
        else:
            liquid = falling[0] * x[t, tray - 1] - falling[1] * x[t, tray] + feed * 0.5 * (tray == feed_tray)
            gain = (liquid + vapour * (y[t, tray + 1] - y[t, tray])) / 0.25
        return x[t, tray] == x[t - 1, tray] + step * gain

    model.equilibrium = pyo.Constraint(
        model.times, model.trays, rule=lambda _, *k: y[k] == 1.6 * x[k] / (1 + 0.6 * x[k])
    )
    model.balance = pyo.Constraint(model.times, model.trays, rule=balance)
    model.objective = pyo.Objective(
        expr=step * sum(1e3 * (x[t, 0] - 0.95) ** 2 + (model.reflux[t] - 2) ** 2 for t in model.times)
    )
    return model


def capacity_scenarios(scenarios: int = 1500, plants: int = 10) -> Any:
    """Build plants now, and run them against a random demand later. Each scenario is a block."""
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.plants = pyo.RangeSet(plants)
    model.capacity = pyo.Var(model.plants, bounds=(0.1, 20), initialize=5)

    def second_stage(block: Any, _: int) -> None:
        fuel = random.uniform(1, 3, plants + 1).tolist()
        block.demand = pyo.Param(initialize=4 * plants * math.exp(random.normal(0, 0.25)), mutable=True)
        block.output = output = pyo.Var(model.plants, bounds=(0, None), initialize=2)
        block.unmet = pyo.Var(bounds=(0, None), initialize=1)
        block.within = pyo.Constraint(model.plants, rule=lambda _, k: output[k] <= model.capacity[k])
        block.supply = pyo.Constraint(expr=sum(p - 0.005 * p**2 for p in output.values()) + block.unmet >= block.demand)
        block.cost = pyo.Expression(expr=sum(fuel[k] * pyo.exp(p / 5) for k, p in output.items()) + 20 * block.unmet)

    model.scenario = pyo.Block(range(scenarios), rule=second_stage)
    building = sum((1 + k / plants) * size + 0.05 * size**2 for k, size in model.capacity.items())
    model.objective = pyo.Objective(expr=building + sum(block.cost for block in model.scenario.values()) / scenarios)
    return model
