"""alrel beside CasADi's Ipopt and fatrop: set-up and a cold solve, and a model that cannot be expanded."""

from functools import partial
from typing import Any

import casadi

import alrel.casadi  # noqa: F401
from benchmarks.timing import report
from models.casadi_control import oscillator


def solve(plugin: str, nlp: dict[str, Any], arguments: dict[str, Any]) -> None:
    options: dict[str, Any] = {
        "print_time": False,
        plugin: {"print_level": 0} | ({"sb": "yes"} if plugin == "ipopt" else {}),
    }
    if plugin == "fatrop":
        options |= {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
    solver = casadi.nlpsol("solver", plugin, nlp, options)
    solver(**arguments)
    assert solver.stats()["success"]


def main() -> None:
    for steps, is_adaptive in (20, False), (200, False), (2000, False), (20, True):
        model = oscillator(steps, is_adaptive)
        for peer in ("ipopt",) if is_adaptive else ("ipopt", "fatrop"):
            label = f"{steps} steps{' of an integrator' * is_adaptive}, beside {peer}"
            report(label, partial(solve, "alrel", *model), partial(solve, peer, *model), rounds=5)


if __name__ == "__main__":
    main()
