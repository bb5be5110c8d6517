"""Progressive hedging by mpi-sppy: against Ipopt, and on two ranks against one. Needs the extra `mpi`, and ipopt."""

import argparse
import json
import subprocess
import sys
from statistics import median


def hedge(solver: str, ranks: int, scenarios: int, iterations: int) -> dict[str, float]:
    arguments = ["--solver", solver, "--scenarios", str(scenarios), "--iterations", str(iterations)]
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", "models.hedging", *arguments]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(next(line for line in printed.splitlines() if line.startswith("{")))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hedging", description=__doc__)
    parser.add_argument("--scenarios", type=int, default=16)
    parser.add_argument("--iterations", type=int, default=60)
    parser.add_argument("--rounds", type=int, default=3, help="the median of so many is shown")
    arguments = parser.parse_args()
    setups = [("alrel_persistent", 1), ("alrel_persistent", 2), ("ipopt", 1)]
    rounds = [
        [hedge(*each, arguments.scenarios, arguments.iterations) for each in setups] for _ in range(arguments.rounds)
    ]
    one, two, peer = seconds = [median(run["seconds"] for run in runs) for runs in zip(*rounds)]
    for (solver, ranks), taken, run in zip(setups, seconds, rounds[0]):
        print(f"{solver:18}{ranks} ranks {taken:8.2f} s   objective {run['objective']:.8g}")
    print(f"over Ipopt: {one / peer:.3f}; two ranks are {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main()
