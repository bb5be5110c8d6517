"""MindtPy's outer approximation on Pyomo's own test models, with alrel against the `ipopt` on the PATH."""

import logging
from functools import partial
from importlib import import_module

import pyomo.environ as pyo

import pyomo_alrel
from benchmarks.timing import report

MODELS = (
    "eight_process_problem",
    "constraint_qualification_example",
    "from_proposal",
    "online_doc_example",
    "minlp_simple",
    "minlp2_simple",
    "minlp3_simple",
    "minlp4_simple",
    "minlp5_simple",
)


def optimum(name: str) -> float:
    module = import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    model = next(each for each in vars(module).values() if getattr(each, "__module__", "") == module.__name__)()
    pyo.SolverFactory("mindtpy").solve(model, strategy="OA", nlp_solver="ipopt", mip_solver="appsi_highs")
    return pyo.value(model.objective)


def optimum_by_alrel(name: str) -> float:
    with pyomo_alrel.as_ipopt():
        return optimum(name)


def main() -> None:
    logging.disable(logging.WARNING)
    for name in MODELS:
        print(f"{name}: the objective {optimum_by_alrel(name):.7g} against {optimum(name):.7g}")
        report(name, partial(optimum_by_alrel, name), partial(optimum, name), 3)
    report("all", lambda: [*map(optimum_by_alrel, MODELS)], lambda: [*map(optimum, MODELS)], 3)


if __name__ == "__main__":
    main()
