"""Gauss-Newton standard errors against the certified ones of NIST's nonlinear regressions (StRD)."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_alrel
from alrel import ModelError
from alrel.runtime.arrays import Vector

FUNCTIONS = {"exp": pyo.exp, "log": pyo.log, "sin": pyo.sin, "cos": pyo.cos, "arctan": pyo.atan, "pi": np.pi}


def read_regression(path: Path) -> tuple[Any, Vector]:
    """The model at its second start, and the certified standard errors. The file's formula is evaluated as Python."""
    text = path.read_text(encoding="ascii")
    formula = re.findall(r"^ *((?:y|log\[y\]) *=.*?)\+ +e\s", text, re.MULTILINE | re.DOTALL)[-1]
    left, right = " ".join(formula.replace("[", "(").replace("]", ")").split()).split("=")
    table = np.array([line.split() for line in re.findall(r"^ *b\d+ *=(.*)", text, re.MULTILINE)], float)
    heading, *lines = text.rpartition("Data:")[2].strip().splitlines()
    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(len(table)), initialize=dict(enumerate(table[:, 1].tolist())))
    names = {"__builtins__": {}, **FUNCTIONS, **{f"b{k + 1}": model.b[k] for k in model.b}}
    data = [dict(zip(heading.split(), map(float, line.split()))) for line in lines if line.strip()]
    model.objective = pyo.Objective(expr=sum(eval(f"({left}) - ({right})", names | row) ** 2 for row in data))
    return model, table[:, 3]


def matching_digits(path: Path) -> float:
    """Zero if there is no fit."""
    model, certified = read_regression(path)
    try:
        errors = np.array(pyomo_alrel.sensitivities(model).covariance(model.b, gauss_newton=True).standard_errors)
    except ModelError:
        return 0.0
    return float(-np.log10(abs(errors / certified - 1).max()))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nist", description=__doc__)
    parser.add_argument("folder", type=Path, help="with NIST's .dat files")
    digits = {path.stem: matching_digits(path) for path in sorted(parser.parse_args().folder.glob("*.dat"))}
    print(*(f"{name:10}{found:5.1f}" for name, found in digits.items()), sep="\n")
    print(f"{sum(found >= 4 for found in digits.values())} of {len(digits)} match to four digits")


if __name__ == "__main__":
    main()
