"""Van der Pol's oscillator in CasADi, by multiple shooting with one step of Runge and Kutta's method to a stage."""

from typing import Any

import casadi
import numpy as np


def rates(state: Any, control: Any) -> Any:
    return casadi.vertcat((1 - state[1] ** 2) * state[0] - state[1] + control, state[0])


def runge_kutta(length: float) -> Any:
    state, control = casadi.SX.sym("state", 2), casadi.SX.sym("control")
    slopes = [rates(state, control)]
    for share in (0.5, 0.5, 1.0):
        slopes.append(rates(state + share * length * slopes[-1], control))
    mean = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
    return casadi.Function("step", [state, control], [state + length * mean])


def adaptive(length: float) -> Any:
    """The same step by an integrator, which cannot be expanded."""
    state, control = casadi.SX.sym("state", 2), casadi.SX.sym("control")
    system = {"x": state, "p": control, "ode": rates(state, control)}
    integrator = casadi.integrator("flow", "cvodes", system, 0, length, {"abstol": 1e-10, "reltol": 1e-10})
    start, held = casadi.MX.sym("state", 2), casadi.MX.sym("control")
    return casadi.Function("step", [start, held], [integrator(x0=start, p=held)["xf"]])


def oscillator(steps: int, is_adaptive: bool = False) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the model and the solver's arguments. The parameter is the first state; the order is that of fatrop."""
    kind = casadi.MX if is_adaptive else casadi.SX
    step = (adaptive if is_adaptive else runge_kutta)(10 / steps)
    stages, last, first = kind.sym("stages", 3, steps), kind.sym("last", 2), kind.sym("first", 2)
    states = casadi.horzcat(stages[:2, :], last)
    gaps = states[:, 1:] - step.map(steps)(stages[:2, :], stages[2, :])
    nlp = {
        "x": casadi.veccat(stages, last),
        "p": first,
        "f": 10 / steps * casadi.sumsqr(stages),
        "g": casadi.vertcat(gaps[:, 0], states[:, 0] - first, casadi.vec(gaps[:, 1:])),
    }
    lower = np.r_[np.tile([-0.25, -np.inf, -1], steps), -0.25, -np.inf]
    upper = np.r_[np.tile([np.inf, np.inf, 1], steps), np.inf, np.inf]
    return nlp, {"x0": 0, "p": [0, 1], "lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}
