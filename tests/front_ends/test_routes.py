"""Every route from Pyomo gives the same answer, or the same error, on drawn models with drawn edits."""

import logging
import math
import random
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Port
from pyomo.repn.beta.matrix import compile_block_linear_constraints
from pytest import approx
from scipy.sparse import coo_matrix

import alrel
import pyomo_alrel
from tests.support import with_suffixes

EXPORT, BOTH = pyo.Suffix.EXPORT, pyo.Suffix.IMPORT_EXPORT


def core():
    """Strictly convex, with rows whose duals are unique. So is all that the parts below add."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(4), initialize=[1.3, 2.1, 0.7, 1.0], mutable=True)
    m.x = pyo.Var(range(4), initialize=1, bounds=(-5, 5))
    m.held = pyo.Var(initialize=2, bounds=(0, 9))
    m.held.fix()
    m.cost = pyo.Expression(expr=sum((m.x[k] - m.p[k] * (k + 1)) ** 2 for k in range(4)))
    m.extra = pyo.Expression(expr=0)
    m.objective = pyo.Objective(expr=m.cost + m.extra)
    m.total = pyo.Constraint(expr=m.x[0] + m.p[3] * m.x[1] + m.x[2] <= m.held + 1)
    m.disc = pyo.Constraint(expr=m.x[2] ** 2 + m.x[3] ** 2 <= 7 + m.p[2])
    m.settled = pyo.Constraint(expr=m.held <= 4)
    return with_suffixes(m, "dual", "ipopt_zU_out")


def block(m):
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.y = pyo.Var(initialize=1, domain=pyo.NonNegativeReals)
        b.row = pyo.Constraint(expr=b.y >= m.x[0] + k / 3)
    m.b[2].deactivate()
    m.ys, m.port = pyo.Reference(m.b[:].y), Port(initialize={"flow": m.x[0]})
    m.extra += m.ys[1] ** 2


def dynamics(m):
    m.tank = tank = pyo.Block()
    tank.t = ContinuousSet(bounds=(0, 1))
    tank.level = pyo.Var(tank.t, initialize=1)
    tank.rate = DerivativeVar(tank.level)
    tank.flow = pyo.Constraint(tank.t, rule=lambda _, t: tank.rate[t] == m.x[3] - m.p[0] * tank.level[t])
    tank.level[0].fix()
    pyo.TransformationFactory("dae.finite_difference").apply_to(tank, nfe=3)
    m.extra += tank.level[1] ** 2


def python_function(m):
    m.double = pyo.ExternalFunction(lambda p: 2 * p)
    m.capped = pyo.Constraint(expr=m.x[1] <= m.double(m.p[0]))


def branch(m):
    m.extra += pyo.Expr_if(m.x[0] >= 0, m.x[0] ** 2, 2 * m.x[0] ** 2)


def integer(m):
    m.count = pyo.Var(domain=pyo.Integers, initialize=1, bounds=(0, 3))
    m.count.fix()
    m.extra += (m.x[3] - m.count) ** 2


def complementarity(m):
    m.u, m.v = pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.pair = Complementarity(expr=complements(m.u >= 0, m.v >= 0))
    m.extra += (m.u - 2) ** 2 + (m.v - 0.1) ** 2
    m.u.setlb(1)


def transformed_complementarity(m):
    if not hasattr(m, "pair"):
        complementarity(m)
    pyo.TransformationFactory("mpec.nl").apply_to(m)


def kernel_variable(m):
    outside = kernel.variable(value=0, lb=0, ub=0.5)
    m.tied = pyo.Constraint(expr=m.x[0] == outside)


def matrix_rows(m):
    m.part = pyo.Block(concrete=True)
    m.part.w = pyo.Var(range(2), initialize=1)
    m.part.row = pyo.Constraint(expr=m.part.w[0] - m.part.w[1] >= 0.25)
    m.extra += (m.part.w[0] - m.x[0]) ** 2 + (m.part.w[1] - 4) ** 2
    compile_block_linear_constraints(m.part, "matrix")


class Doubling(ExternalGreyBoxModel):
    input_names, output_names = (lambda _: ["a"]), (lambda _: ["b"])
    set_output_constraint_multipliers = lambda *_: None  # noqa: E731

    def set_input_values(self, values):
        self.a = values[0]

    def evaluate_outputs(self):
        return np.array([2 * self.a])

    def evaluate_jacobian_outputs(self):
        return coo_matrix([[2.0]])

    def evaluate_hessian_outputs(self):
        return coo_matrix((1, 1))


def grey_box(m):
    m.box = ExternalGreyBoxBlock(external_model=Doubling())
    m.extra += (m.box.inputs["a"] - m.x[0]) ** 2 + (m.box.outputs["b"] - 1) ** 2


def disjunction(m):
    m.choice = Disjunction(expr=[[m.x[0] <= 4.5], [m.x[0] >= 4.7]])


def chosen_disjunct(m):
    m.left, m.right = Disjunct(), Disjunct()
    m.left.row, m.right.row = pyo.Constraint(expr=m.x[0] <= 0.1), pyo.Constraint(expr=m.x[0] >= 3)
    m.either = Disjunction(expr=[m.left, m.right])
    m.left.indicator_var.fix(True), m.right.indicator_var.fix(False)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=50, targets=[m.either])


def logic(m):
    m.truth = pyo.BooleanVar()
    m.must = pyo.LogicalConstraint(expr=m.truth.implies(m.truth))


def ordered_set(m):
    m.ordered = pyo.SOSConstraint(var=m.x, sos=1)


def ordered_set_by_suffix(m):
    with_suffixes(m, "sosno", "ref", direction=EXPORT)
    m.sosno[m.x[0]], m.sosno[m.x[1]], m.ref[m.x[0]], m.ref[m.x[1]] = 1, 1, 1, 2


def warm_start(m):
    m.dual.direction = BOTH
    m.dual[m.total] = -1.0
    with_suffixes(m, "ipopt_zU_in", direction=EXPORT).ipopt_zU_in[m.x[3]] = 0.0


def scaling(m):
    with_suffixes(m, "scaling_factor", direction=EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.disc], m.scaling_factor[m.held] = 3, 0.1, 2


def weights(m):
    with_suffixes(m, "alrel_weight", direction=EXPORT).alrel_weight[m.total] = 10


PLAIN = [block, dynamics, python_function, branch, integer, warm_start, scaling, weights, chosen_disjunct]
# `sensitivities` refuses these
SPECIAL = [complementarity, transformed_complementarity, kernel_variable, matrix_rows, grey_box]
REFUSED = [disjunction, logic, ordered_set, ordered_set_by_suffix]
EDITS = [
    lambda m, number: m.p[0].set_value(number),
    lambda m, number: m.p[1].set_value(-number),
    lambda m, number: m.p[3].set_value(0),
    lambda m, number: m.held.fix(number),
    lambda m, number: m.held.fix(4 + 1e-12),
    lambda m, number: m.x[2].unfix() if m.x[2].fixed else m.x[2].fix(number / 2),
    lambda m, number: m.x[3].setub(number),
    lambda m, number: m.x[1].setub(1e20),
    lambda m, number: m.disc.deactivate() if m.disc.active else m.disc.activate(),
    lambda m, number: m.cost.set_value(sum((m.x[k] - number * m.p[k]) ** 2 for k in range(4))),
]
FAULTS = [  # each with what mends it
    (lambda m: m.held.fix(5), lambda m: m.held.fix(2)),
    (lambda m: m.held.fix(11), lambda m: m.held.fix(2)),
    (lambda m: m.held.set_value(None), lambda m: m.held.fix(2)),
    (lambda m: m.p[1].set_value(math.nan), lambda m: m.p[1].set_value(1)),
    (lambda m: m.x[0].setlb(6), lambda m: m.x[0].setlb(-5)),
    (lambda m: m.add_component("far", pyo.Constraint(expr=m.x[0] >= 8)), lambda m: m.del_component("far")),
    (lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])), lambda m: m.del_component("second")),
]


def loaded(m, result):
    """The status; and of a success, what the model now holds."""
    if not result.success:
        return {"status": result.status.name}
    values = {each.name: each.value for each in m.component_data_objects(pyo.Var) if not (each.fixed or each.stale)}
    rows = [m.total, m.disc]
    duals = {f"dual of {row.name}": m.dual.get(row, math.nan) for row in rows if row.active}
    bounds = {f"zU of {each.name}": m.ipopt_zU_out.get(each, math.nan) for each in m.x.values() if not each.fixed}
    return {"status": "solved", "objective": result.objective} | values | duals | bounds


def by_solver(solver, **keywords):
    def route(m):
        solver.solve(m, **keywords)
        return loaded(m, solver.result)

    return route


def by_batch(m):
    with ThreadPoolExecutor(1) as pool:
        (result,) = pyomo_alrel.solve_many([m], executor=pool)
    if result.status is alrel.Status.ERROR:
        return {"error": without_ids(result.message)}
    return {"status": "solved", "objective": result.objective} if result.success else loaded(m, result)


def routes():
    """The first is the reference: Pyomo's own writer."""
    as_legacy = {"raise_exception_on_nonoptimal_result": False, "writer_config": {"skip_trivial_constraints": False}}
    return {
        "writer": by_solver(pyo.SolverFactory("alrel"), solnfile="model.sol"),
        "plain": by_solver(pyo.SolverFactory("alrel")),
        "persistent": by_solver(pyo.SolverFactory("alrel_persistent")),
        "new": by_solver(NewFactory("alrel"), **as_legacy),
        "new persistent": by_solver(NewFactory("alrel_persistent"), **as_legacy),
        "sensitivities": lambda m: loaded(m, pyomo_alrel.sensitivities(m).result),
        "batch": by_batch,
    }


def without_ids(message):
    return re.sub(r"\d{10,}", "", message)


def outcome(route, m):
    try:
        return route(m)
    except Exception as error:
        name = type(error).__name__.replace("NoSolutionError", "InfeasibleConstraintException")  # as for Ipopt
        return {"error": without_ids(f"{name}: {error}")}


def near(entry):
    return approx(entry, rel=1e-5, abs=1e-5, nan_ok=True) if isinstance(entry, float) else entry


def assert_alike(solvers, models, is_special):
    found = {name: outcome(route, models[name]) for name, route in solvers.items()}
    expected = found.pop("writer")
    for name, answer in found.items():
        if name == "sensitivities" and (is_special or expected.get("status") == "INFEASIBLE"):
            assert answer == expected or answer["error"].startswith("ModelError"), name
        else:
            part = {key: expected.get(key) for key in answer} if name == "batch" else expected
            assert answer == {key: near(each) for key, each in part.items()}, name
    return expected


@pytest.mark.parametrize("seed", range(36))
def test_every_route_ends_alike(seed, caplog):
    caplog.set_level(logging.CRITICAL, "pyomo")
    draw, solvers, kinds = random.Random(seed), routes(), [*PLAIN, *SPECIAL, *REFUSED]
    models = {name: core() for name in solvers}
    parts = draw.sample([part for part in PLAIN if part is not kinds[seed % len(kinds)]], 3)

    def apply(edit, *arguments):
        for m in models.values():
            edit(m, *arguments)

    for part in parts:
        apply(part)
    endings = [assert_alike(solvers, models, False)]
    for step in range(5):
        if step == 2:  # while the persistent solvers hold the model, it gains one kind after the other
            parts.append(kinds[seed % len(kinds)])
            apply(parts[-1])
        fault, mend = draw.choice(FAULTS) if step != 2 and draw.random() < 0.3 else (None, None)
        apply(fault) if fault else apply(draw.choice(EDITS), draw.uniform(0.5, 2))
        endings.append(assert_alike(solvers, models, not set(parts) <= set(PLAIN)))
        if mend:
            apply(mend)
    assert endings[0]["status"] == "solved" and ("error" in endings[3]) == (parts[-1] in REFUSED)
