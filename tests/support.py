"""Small helpers that many tests share."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401
from alrel.options.declared import Options
from alrel.solver import Session

ROOT = Path(__file__).resolve().parents[1]


def model_of(objective, *rows, sense=pyo.minimize, **variables):
    """Each variable is a dictionary of arguments for Var. The rules take the variables. Rows are named c1, c2, ..."""
    model = pyo.ConcreteModel()
    for name, arguments in variables.items():
        model.add_component(name, pyo.Var(**arguments))
    arguments = [model.component(name) for name in variables]
    if objective:
        model.objective = pyo.Objective(expr=objective(*arguments), sense=sense)
    for k, row in enumerate(rows, 1):
        model.add_component(f"c{k}", pyo.Constraint(expr=row(*arguments)))
    return model


def var(start=None, lower=None, upper=None, **more):
    return {"initialize": start, "bounds": (lower, upper), **more}


def with_suffixes(model, *names, direction=pyo.Suffix.IMPORT):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=direction))
    return model


def solved(model, **options):
    """alrel's own Result, with the point loaded into the model."""
    solver = pyo.SolverFactory("alrel")
    solver.solve(model, options=options)
    return solver.result


def solved_with(part, changes, model, **options):
    """Under other settings for one part of the engine. The model is left as it is."""
    return Session().solve(write(model), part.replaced(Options(options), **changes), [])


def write(model, path="model.nl"):
    model.write(str(path), format="nl", io_options={"symbolic_solver_labels": True})
    return Path(path)


def run(*command, **environment):
    return subprocess.run(
        list(map(str, command)), capture_output=True, encoding="utf-8", env=os.environ | environment, timeout=300
    )


def run_python(script):
    """In a process that has imported nothing."""
    Path("script.py").write_text(script, encoding="utf-8")
    done = run(sys.executable, "script.py", PYTHONPATH=str(ROOT))
    assert done.returncode == 0, done.stderr
    return done.stdout


def read_sol(path="model.sol"):
    message, _, rest = Path(path).read_text(encoding="utf-8").partition("\n\nOptions\n")
    lines = iter(rest.splitlines())
    options = [int(next(lines)) for _ in range(int(next(lines)))]
    _, dual_count, _, primal_count = (int(next(lines)) for _ in range(4))
    duals, x = ([float(next(lines)) for _ in range(count)] for count in (dual_count, primal_count))
    code, suffixes, tables = int(next(lines).removeprefix("objno 0 ")), {}, {}
    for heading in lines:
        _, _, count, length, table_length, table_lines = heading.split()
        name = next(lines)
        tables[name] = "".join(next(lines) + "\n" for _ in range(int(table_lines)))
        assert int(length) == len(name) + 1 and int(table_length) == len(tables[name])
        suffixes[name] = {int(k): float(value) for k, value in (next(lines).split() for _ in range(int(count)))}
    return SimpleNamespace(
        message=message, options=options, duals=duals, x=x, code=code, suffixes=suffixes, tables=tables
    )
