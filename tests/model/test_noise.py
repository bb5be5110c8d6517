"""Models that round their inputs or outputs, compute in single precision, or are noisy in other ways."""

import zlib

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize, rosen, rosen_der

import alrel
from alrel import Status
from alrel.differences.noise import Line
from models.deblurring import Deblurring
from models.epidemic import Epidemic


def random_at(x, size=None):
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=size)


def bowl(x):
    return 5 + ((x - 2.71828) ** 2).sum()


def solve(*arguments, options=None, **parts):
    return alrel.solve(alrel.Functions(*arguments, **parts), print_level=0, **(options or {}))


def line(function):
    return Line(lambda x: np.array([function(x)]), np.array([1.0]), np.array([1e-5]), -np.ones(1), np.full(1, 9.0))


@pytest.mark.parametrize("deviation", [1e-3, 1e-7, 1e-11])
def test_the_measured_noise_is_the_true_one(deviation):
    found = [line(lambda x, k=k: np.exp(x[0]) + deviation * random_at(x + k)).noise()[0] for k in range(40)]
    assert np.median(found) == approx(deviation, rel=0.3)


@pytest.mark.parametrize("function", [lambda x: abs(x[0] - 1.00004), lambda x: x[0] + (x[0] > 1.00004)])
def test_a_kink_or_a_jump_is_no_noise(function):
    assert line(function).noise()[0] < 1e-14


ROUNDED = {
    "three decimals": (lambda x: bowl(x.round(3)), 3e-3),
    "four digits": (lambda x: bowl(np.array([float(f"{each:.4g}") for each in x])), 3e-3),
    "one input": (lambda x: bowl(np.array([x[0], x[1].round(2)])), 2e-2),
    "the output": (lambda x: round(bowl(x), 4), 2e-2),
    "single precision": (lambda x: np.float32(bowl(x.astype(np.float32))), 1e-3),
    "beside a penalty": (lambda x: bowl(x.round(3)) + 1e-4 * ((x - 1) ** 2).sum(), 3e-3),
    "random": (lambda x: bowl(x) + 1e-6 * random_at(x), 3e-3),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_a_rough_model_ends_at_its_minimum_and_says_how_many_digits_it_has(name):
    function, error = ROUNDED[name]
    result = solve(function, [1.0, 1.0])
    assert result.status is Status.ACCEPTABLE and result.x == approx([2.71828] * 2, abs=error)
    (finding,) = [each for each in result.findings if each.kind == "noise"]
    assert finding.components == ["the objective"] and "digits" in finding.text and finding.text in result.message
    assert ("single precision" in finding.text) == (name == "single precision")


def test_a_rounded_constraint_is_met_although_its_differences_are_zero():
    result = solve(
        lambda x: x @ x,
        [0.0, 0.0],
        gradient=lambda x: 2 * x,
        constraints=lambda x: [x[0].round(3) + x[1], x[0]],
        constraint_lower=[3, -5],
    )
    assert result.success and result.x == approx([1.5, 1.5], abs=0.05)


def test_a_hinge_and_an_unused_variable_are_not_taken_for_rounding():
    result = solve(lambda x: (x[0] - 3) ** 2 + max(0, abs(x[1]) - 0.5) ** 2, [1.0, 0.0, 4.0])
    assert result.status is Status.OPTIMAL and result.x[0] == approx(3) and abs(result.x[1]) <= 0.5


def test_a_long_step_may_fail_in_any_way():
    def objective(x):
        if abs(x[1] - 1) > 0.5:
            raise RuntimeError("the simulator has crashed")
        return (x[0] - 3) ** 2

    result = solve(objective, [1.0, 1.0], options={"retry": False, "nlp_scaling_method": "none"})
    assert result.success and result.x[0] == approx(3)


def test_noise_on_a_slope_without_a_minimum_is_no_success():
    result = solve(lambda x: 1e-3 * x[0] + 1e-3 * random_at(x), [1.0], options={"max_iter": 100})
    assert result.status not in (Status.OPTIMAL, Status.ACCEPTABLE)


def test_wrong_derivatives_are_not_taken_for_noise():
    result = solve(rosen, [-1.2, 1], gradient=lambda x: rosen_der(x) + [0.3, 0], options={"max_iter": 300})
    assert not result.success and [each.kind for each in result.findings] == ["wrong derivative"]


def test_single_shooting_in_single_precision_ends_where_double_precision_does():
    exact = alrel.solve(Epidemic(40).functions(), print_level=0)
    rough = alrel.solve(Epidemic(40, np.float32).functions(), print_level=0)
    assert exact.status is Status.OPTIMAL and exact.counts.function_evaluations < 60
    assert rough.status is Status.ACCEPTABLE and rough.objective == approx(exact.objective, rel=1e-5)
    assert rough.counts.iterations < 2 * exact.counts.iterations


def test_a_large_box_problem_in_single_precision():
    model = Deblurring(48)
    exact = solve(model.objective, model.start, gradient=model.gradient, lower=0, upper=1)
    rough = solve(
        lambda x: np.float32(model.objective(x.astype(np.float32))),
        model.start,
        gradient=lambda x: model.gradient(x.astype(np.float32)).astype(np.float32),
        lower=0,
        upper=1,
    )
    assert rough.success and rough.objective == approx(exact.objective, rel=1e-5) and rough.counts.iterations < 600


@pytest.mark.parametrize("options", [{"eps": 0.01}, {"findiff_perturbation": 0.01}])
def test_no_step_is_shorter_than_the_user_says(options):
    points = []
    minimize(lambda x: points.append(x[0]) or bowl(x), [1.0], method=alrel.minimize, options=options | {"maxiter": 0})
    gaps = abs(np.array(points) - 1)
    assert abs(gaps - 0.01).min() < 1e-12 and gaps[gaps > 0].min() > 1e-4  # alrel's own step is 1e-5
