import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.examples.external_grey_box.react_example import (
    reactor_model_outputs,
    reactor_model_residuals,
)
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx
from scipy.sparse import coo_matrix

from tests.support import solved, with_suffixes

pytestmark = pytest.mark.slow


def reactor(external_model):
    model = pyo.ConcreteModel()
    model.reactor = ExternalGreyBoxBlock(external_model=external_model)
    return model, model.reactor.inputs


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_pyomos_reactor(factory):
    model, inputs = reactor(reactor_model_outputs.ReactorConcentrationsOutputModel())
    given = {"k1": 5 / 6, "k2": 5 / 3, "k3": 1 / 6000, "caf": 10000}
    model.given = pyo.Constraint(list(given), rule=lambda _, name: inputs[name] == given[name])
    model.objective = pyo.Objective(expr=model.reactor.outputs["cb"], sense=pyo.maximize)
    factory("alrel").solve(model)
    assert model.reactor.outputs["cb"]() == approx(1072.437, abs=1e-3)


@pytest.mark.parametrize("has_hessian", [False, True])
def test_the_reactor_with_residuals(has_hessian):
    residuals = reactor_model_residuals
    model, inputs = reactor(residuals.ReactorModelWithHessian() if has_hessian else residuals.ReactorModel())
    model.feed = pyo.Constraint(expr=inputs["caf"] == 10000)
    model.objective = pyo.Objective(expr=inputs["cb"], sense=pyo.maximize)
    result = solved(model)
    assert inputs["cb"]() == approx(1072.437, abs=1e-3) and (result.counts.hessian_evaluations > 0) == has_hessian


class Square(ExternalGreyBoxModel):
    def input_names(self):
        return ["x"]

    def output_names(self):
        return ["y"]

    def set_input_values(self, values):
        self.x = values[0]

    def evaluate_outputs(self):
        return np.array([self.x**2])

    def evaluate_jacobian_outputs(self):
        return coo_matrix(([2 * self.x], ([0], [0])))


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_duals_have_ipopts_signs(sense, sign):
    model, inputs = reactor(Square())
    model.floor = pyo.Constraint(expr=inputs["x"] >= 3)
    model.objective = pyo.Objective(expr=sign * model.reactor.outputs["y"], sense=sense)
    solved(with_suffixes(model, "dual"))
    assert model.dual[model.floor] == approx(6 * sign)


def test_a_simulation_gains_no_objective():
    model, inputs = reactor(Square())
    inputs["x"].value = 1
    model.target = pyo.Constraint(expr=model.reactor.outputs["y"] == 4)
    solved(model)
    assert inputs["x"]() == approx(2) and not model.component_map(pyo.Objective)
