"""Writes a model, whose numbers are near 1, as someone else might: in other units, from another origin."""

import numpy as np
import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401

DISGUISES = ["plain", "units", "origin", "constant"]


def solve_disguised(disguise, seed, start, objective, rows=lambda x: [], lower=-np.inf, solver="alrel", **options):
    """The Result, and its point in the undisguised variables. `rows` gives (lower, body, upper) for each row."""
    random, n = np.random.default_rng(seed), len(start)

    def factor():
        return 2.0 ** int(random.integers(-20, 21)) if disguise == "units" else 1.0

    units = np.array([factor() for _ in range(n)])
    origin = np.round(10 ** random.uniform(3, 6, n)) * (disguise == "origin")
    first, least = ((np.broadcast_to(each, n) + origin) * units for each in (start, lower))
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(n), initialize=dict(enumerate(first.tolist())), bounds=lambda _, j: (least[j].item(), None))
    x = np.array([model.y[j] / units[j].item() - origin[j].item() for j in range(n)])
    model.objective = pyo.Objective(expr=factor() * objective(x) + 1e10 * (disguise == "constant"))
    model.rows = pyo.ConstraintList()
    for row in rows(x):
        scale = factor()
        model.rows.add(tuple(None if part is None else scale * part for part in row))
    solver = pyo.SolverFactory(solver)
    results = solver.solve(model, load_solutions=False, options=options)
    results.solver.status = pyo.SolverStatus.ok
    model.solutions.load_from(results)
    return solver.result, np.array([each.value for each in model.y.values()]) / units - origin
