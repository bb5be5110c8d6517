"""Their figures 1 and 2: the error criteria under preset=paper, in gradient evaluations."""

import math
from pathlib import Path

from alrel.model.nl.problem import NlProblem
from alrel_compare import plots, tables
from alrel_compare.main import collect
from alrel_compare.records import Contender
from alrel_compare.runs import Runs

PAIRS = (("summable", "exact"), ("relative", "summable"), ("relative", "heuristic"))


def smallest_constrained(models: dict[str, Path], count: int) -> dict[str, Path]:
    sizes = {}
    for name, path in models.items():
        problem = NlProblem.from_path(path)
        if len(problem.constraint_lower) and not len(problem.integer_variables):
            sizes[name] = len(problem.lower) + len(problem.constraint_lower)
    return {name: models[name] for name in sorted(sizes, key=sizes.__getitem__)[:count]}


def run(models: dict[str, Path], time_limit: float, jobs: int, output: Path) -> None:
    criteria = dict.fromkeys(name for pair in PAIRS for name in pair)
    solvers = [Contender(name, "alrel", {"preset": "paper", "criterion": name}) for name in criteria]
    runs = Runs(time_limit, accept=math.inf)  # success is the paper's test (67)
    rows = collect(models, solvers, runs, jobs, output / "criteria.json", resume=True)
    print(tables.summary(rows))
    panels = [([row for name in pair for row in rows if row.solver == name], "gradient_evaluations") for pair in PAIRS]
    for (first, second), (own, measure) in zip(PAIRS, panels):
        both = [(a, b) for a, b in zip(*plots.ratios(own, measure).values()) if max(a, b) < math.inf]
        print(
            f"{first} against {second}, on the {len(both)} models that both solve: "
            f"{tables.geometric_mean([a / b for a, b in both]):.2f} of the gradient evaluations, "
            f"fewer on {sum(a < b for a, b in both)}, more on {sum(a > b for a, b in both)}"
        )
    plots.save_profiles(panels, output / "criteria.png")
