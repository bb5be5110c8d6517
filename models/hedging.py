"""Progressive hedging on two_stage.py by mpi-sppy. Rank 0 prints the outcome as JSON.

mpiexec -n 2 python -m mpi4py -m models.hedging
"""

import argparse
import json
from time import perf_counter

from mpisppy.opt.ph import PH
from mpisppy.utils.sputils import solver_options_layer

from models.two_stage import scenario_creator, scenario_names


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.hedging", description=__doc__)
    parser.add_argument("--solver", default="alrel_persistent")
    parser.add_argument("--scenarios", type=int, default=16)
    parser.add_argument("--iterations", type=int, default=100, help="at most")
    arguments = parser.parse_args()
    options = {
        "solver_name": arguments.solver,
        "solver_options_layers": [solver_options_layer("default", {"convex": "yes"})],  # so that optima are bounds
        "PHIterLimit": arguments.iterations,
        "defaultPHrho": 1.0,
        "convthresh": 1e-6,
        "verbose": False,
        "display_progress": False,
    }
    names, started = scenario_names(arguments.scenarios), perf_counter()
    hedging = PH(options, names, scenario_creator, scenario_creator_kwargs={"count": len(names)})
    disagreement, objective, bound = hedging.ph_main()
    seconds = perf_counter() - started
    if hedging.cylinder_rank == 0:
        capacities = [each.value for each in hedging.local_scenarios[names[0]].capacity.values()]
        outcome = {"objective": objective, "bound": bound, "disagreement": disagreement, "capacities": capacities}
        print(json.dumps(outcome | {"ranks": hedging.n_proc, "seconds": seconds}))


if __name__ == "__main__":
    main()
