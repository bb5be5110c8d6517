import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse import coo_array

import alrel
from alrel.model.functions import FunctionsProblem
from models.callbacks import Oscillator
from models.hock_schittkowski import hs071
from tests.support import write


def disc(**more):
    arguments = {"constraints": lambda x: [x @ x], "constraint_upper": 2, "maximize": True}
    return alrel.Functions(np.sum, [0.5, 0], **arguments | more)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"gradient": np.ones_like, "jacobian": lambda x: [2 * x]},
        {"jacobian": lambda x: sparse.csr_array([2 * x]), "hessian": lambda x, _, v: 2 * v[0] * sparse.eye(2)},
    ],
    ids=["none", "first", "sparse"],
)
def test_functions(derivatives):
    result = alrel.solve(disc(**derivatives))
    assert result.status is alrel.Status.OPTIMAL and np.r_[result.x, result.duals] == approx([1, 1, 0.5])
    assert len(result.history) == result.counts.iterations + 1 and max(result.residuals) < 1e-7


def test_a_math_domain_error_shortens_the_step():
    problem = alrel.Functions(
        lambda x: x[0] - math.log(x[0]), [10], gradient=lambda x: 1 - 1 / x, hessian=lambda x, w, _: [w / x**2]
    )
    assert alrel.solve(problem).x == approx([1])


def test_the_users_own_exception_comes_through():
    with pytest.raises(KeyError, match="mine"):
        alrel.solve(alrel.Functions(lambda x: {}["mine"], [0]))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (disc(lower=[0, 0, 0]), "lower has 3 entries, not 2"),
        (disc(gradient=lambda x: [1]), "the gradient has 1 entries"),
        (disc(jacobian=lambda x: np.ones((2, 2))), "Jacobian"),
        (disc(constraint_upper=None), "need constraint_lower or constraint_upper"),
        (disc(upper=[1, math.nan]), "variable 1 has a bound that is not a number"),
        (alrel.Functions(lambda x: None, [0]), "returned None"),
        (hs071(), r"use SolverFactory\('alrel'\)"),
    ],
)
def test_bad_problems_name_the_cause(problem, cause):
    with pytest.raises(alrel.ModelError, match=cause):
        alrel.solve(problem)


def test_a_callback_can_stop_the_solve():
    result = alrel.solve(disc(), callback=lambda x, line: line.number == 2)
    assert result.status is alrel.Status.INTERRUPTED and result.counts.iterations == 2


def test_any_pynumero_nlp():
    from pyomo.contrib.pynumero.interfaces.nlp import NLP
    from pyomo.contrib.pynumero.interfaces.nlp_projections import RenamedNLP

    nlp = alrel.NlNLP(write(hs071()))
    assert isinstance(nlp, NLP)
    direct, wrapped = alrel.solve(nlp), alrel.solve(RenamedNLP(nlp, {name: name * 2 for name in nlp.primals_names()}))
    assert np.r_[wrapped.x, wrapped.duals] == approx(np.r_[direct.x, direct.duals]) and wrapped.success


@pytest.mark.parametrize("derivatives", [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}], ids=list)
def test_scipys_tutorial_problem(derivatives):
    rows = {"fun": lambda x: [x[0] ** 2 + x[1], x[0] ** 2 - x[1]], "lb": -np.inf, "ub": 1}
    if derivatives:
        rows |= {"jac": lambda x: [[2 * x[0], 1], [2 * x[0], -1]], "hess": lambda x, v: np.diag([2 * sum(v), 0])}
    constraints = [LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1]), NonlinearConstraint(**rows)]
    bounds = Bounds([0, -0.5], [1, 2])
    result = minimize(rosen, [0.5, 0], method=alrel.minimize, bounds=bounds, constraints=constraints, **derivatives)
    assert result.success and result.x == approx([0.41494432, 0.17011137], abs=1e-6)
    assert (result.nhev > 0) == ("hess" in derivatives)


def test_scipys_older_forms():
    seen = []
    result = minimize(
        lambda x, a: ((x - a) @ (x - a), 2 * (x - a)), [0, 0], args=(3,), jac=True, method=alrel.minimize, tol=1e-9,
        bounds=[(None, 1), (0, None)], constraints={"type": "ineq", "fun": lambda x: 3 - sum(x)}, callback=seen.append,
    )  # fmt: skip
    assert result.x == approx([1, 2]) and len(seen) == result.nit
    assert minimize(rosen, [-1, 1], method=alrel.minimize, options={"maxiter": 3}).nit == 3


def test_an_nlp_that_refuses_its_solution_says_so():
    class Refusing(alrel.NlNLP):
        def set_duals(self, duals):
            if self.get_obj_factor() == 7:  # only at the end
                raise ValueError("read only")
            super().set_duals(duals)

    nlp = Refusing(write(hs071()))
    nlp.set_obj_factor(7)
    with pytest.raises(ValueError, match="read only"):
        alrel.solve(nlp)


def structured(steps=40, **changes):
    model = Oscillator(steps)
    given = {
        "gradient": model.gradient, "lower": -0.75, "constraints": model.constraints, "jacobian": model.jacobian,
        "constraint_lower": np.zeros(2 * steps), "constraint_upper": 0, "jacobian_structure": model.jacobianstructure(),
        "hessian": lambda x, factor, weights: model.hessian(x, weights, factor),
        "hessian_structure": model.hessianstructure(),
    }  # fmt: skip
    return alrel.Functions(model.objective, **({"x0": np.zeros(3 * steps)} | given | changes))


def test_structures_give_what_matrices_give():
    given = structured()

    def jacobian(x):
        return coo_array((given.jacobian(x), given.jacobian_structure))

    def hessian(x, factor, weights):
        return coo_array((given.hessian(x, factor, weights), given.hessian_structure))

    first = alrel.solve(given)
    for structures in ({}, {"jacobian_structure": None, "hessian_structure": None}):
        other = alrel.solve(structured(jacobian=jacobian, hessian=hessian, **structures))
        assert first.success and other.x == approx(first.x) and other.counts.iterations == first.counts.iterations
    duals = {name: getattr(first, name) for name in ("duals", "lower_duals", "upper_duals")}
    assert alrel.solve(structured(x0=first.x, **duals)).counts.iterations <= 1


def test_structures_spare_the_probes():
    def unasked(*_):
        raise AssertionError

    assert (
        len(FunctionsProblem(structured(constraints=unasked, jacobian=unasked, hessian=unasked)).hessian_pattern()) == 2
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hessian_structure": ([0], [1])}, "hessian_structure .* above the diagonal"),
        ({"jacobian_structure": ([80], [0])}, "jacobian_structure .* outside"),
        ({"hessian": None}, "hessian_structure needs hessian"),
        ({"jacobian": lambda x: np.ones(3)}, "jacobian returned 3 values"),
        ({"jacobian": lambda x: np.ones((80, 120))}, "that jacobian_structure lacks"),
        ({"lower_duals": [1, 2]}, "lower_duals"),
    ],
)
def test_a_structure_that_does_not_fit_is_named(changes, words):
    with pytest.raises(alrel.ModelError, match=words):
        alrel.solve(structured(**changes))


@pytest.mark.parametrize("form", ["class", "sparse", "dictionary"])
def test_scipys_functions_may_spoil_their_arguments_and_share_their_results(form):
    def solve(is_careless):
        memory = {}

        def wrapped(function, is_matrix=False):
            def call(*arguments):
                result = np.array(function(*arguments), float)
                if is_careless:
                    shared = memory.setdefault(result.shape, result)
                    shared[...] = result
                    result = shared
                    for each in arguments:
                        each[:] = 99
                if is_matrix and form == "sparse":
                    return coo_array((result.ravel(), np.indices(result.shape).reshape(2, -1)))
                return result

            return call

        def outside(center, size):
            fun, jac = wrapped(lambda x: [size - (x - center) @ (x - center)]), lambda x: [2 * (center - x)]
            if form == "dictionary":
                return {"type": "ineq", "fun": fun, "jac": wrapped(jac)}
            hess = wrapped(lambda x, v: -2 * v[0] * np.eye(2), True)
            return NonlinearConstraint(fun, 0, np.inf, wrapped(jac, True), hess)

        return minimize(
            wrapped(lambda x: (x[1] - 5) ** 2), [0.3, 0.1], method=alrel.minimize, callback=wrapped(np.sum),
            jac=wrapped(lambda x: [0, 2 * (x[1] - 5)]), hess=wrapped(lambda x: np.diag([0, 2]), True),
            constraints=[outside(np.array([-1, 0]), 2), outside(np.array([1, 0]), 2)],
        )  # fmt: skip

    careless, careful = solve(True), solve(False)
    assert careless.success and careless.x == approx([0, 1], abs=1e-6)
    assert careless.alrel.history == careful.alrel.history
