"""Calls of an objective that has no gradient, on 50 variables: `minimize_ipopt` beside cyipopt's, and NIST's fits."""

import argparse
import re
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import alrel
from alrel.runtime.arrays import Vector

N = 50
RAMP = np.linspace(1, 10, N)
DATA = np.random.default_rng(0).normal(size=(4 * N, N))
BOX = {"bounds": [(0, 1)] * N}
BUDGET = {"type": "eq", "fun": lambda x: x.sum() - 1}
BALL = {"type": "ineq", "fun": lambda x: 1 - x @ x}
# The objective, the start, and further arguments
MODELS: dict[str, tuple[Callable[[Vector], Any], float, dict[str, Any]]] = {
    "sphere": (lambda x: ((x - 1) ** 2).sum(), 0, {}),
    "ellipsoid": (lambda x: RAMP**2 @ (x - 1) ** 2, 0, {}),
    "chain": (lambda x: (np.diff(x) ** 2).sum() + (np.exp(x) - RAMP * x).sum() / 10, 0, {}),
    "logistic": (lambda x: np.logaddexp(0, DATA @ x).sum() + x @ x, 0, {}),
    "Rosenbrock": (lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(), -1, {}),
    "bounded fit": (lambda x: ((DATA @ x - 1) ** 2).sum(), 0.5, BOX),
    "portfolio": (lambda x: np.mean((DATA @ x) ** 2) - RAMP @ x / 20, 1 / N, {**BOX, "constraints": BUDGET}),
    "ball": (lambda x: ((x - RAMP) ** 2).sum(), 0.1, {"constraints": BALL}),
}  # fmt: skip
FUNCTIONS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "arctan": np.arctan, "pi": np.pi}


def counted(solve: Callable[..., Any], name: str) -> tuple[int, Any]:
    (objective, start, arguments), calls = MODELS[name], 0

    def counting(x: Vector) -> Any:
        nonlocal calls
        calls += 1
        return objective(x)

    result = solve(counting, np.full(N, float(start)), **arguments)
    return calls, result


def compare() -> None:
    import cyipopt  # optional

    ratios = []
    for name in MODELS:
        ours = counted(lambda *given, **more: minimize(*given, method=alrel.minimize, **more), name)
        theirs = counted(lambda *given, **more: cyipopt.minimize_ipopt(*given, options={"sb": "yes"}, **more), name)
        ratios.append(ours[0] / theirs[0])
        print(
            f"{name:12}",
            *(f"{calls:7} calls, status {end.status:2}, {end.fun:15.9g};" for calls, end in (ours, theirs)),
        )
    print(f"alrel's calls over cyipopt's: {statistics.geometric_mean(ratios):.2f}, and at most {max(ratios):.2f}")


def fits(path: Path) -> list[tuple[bool, Any]]:
    """From both starts: whether the sum of squares is the certified one. The file's formula is evaluated as Python."""
    text = path.read_text(encoding="ascii")
    formula = re.findall(r"^ *((?:y|log\[y\]) *=.*?)\+ +e\s", text, re.MULTILINE | re.DOTALL)[-1]
    left, right = " ".join(formula.replace("[", "(").replace("]", ")").split()).split("=")
    table = np.array([line.split() for line in re.findall(r"^ *b\d+ *=(.*)", text, re.MULTILINE)], float)
    certified = float(re.findall(r"Residual Sum of Squares: *(\S+)", text)[0])
    heading, *lines = text.rpartition("Data:")[2].strip().splitlines()
    data = dict(zip(heading.split(), np.array([line.split() for line in lines if line.strip()], float).T))
    residuals = compile(f"({left}) - ({right})", path.name, "eval")

    def squares(b: Vector) -> float:
        names = {"__builtins__": {}, **FUNCTIONS, **data, **{f"b{k + 1}": value for k, value in enumerate(b)}}
        return float((eval(residuals, names) ** 2).sum())

    results = [minimize(squares, start, method=alrel.minimize) for start in table.T[:2]]
    return [(each.success and each.fun <= max(certified * (1 + 1e-6), 1e-20), each) for each in results]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.differences", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="with NIST's .dat files, to fit those instead")
    if (folder := parser.parse_args().folder) is None:
        return compare()
    found = {(path.stem, k + 1): fit for path in sorted(folder.glob("*.dat")) for k, fit in enumerate(fits(path))}
    for (name, start), (is_right, result) in found.items():
        if not is_right:
            print(f"{name} from start {start}: {result.fun:.9g}, {result.message.splitlines()[0]}")
    calls = statistics.geometric_mean(result.nfev for _, result in found.values())
    return print(
        f"{sum(is_right for is_right, _ in found.values())} of {len(found)} fits; {calls:.0f} calls in the mean"
    )


if __name__ == "__main__":
    main()
