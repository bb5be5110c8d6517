"""The command line of alrel-compare."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from alrel.errors import AlrelError
from alrel.options.text import option_pairs
from alrel.output.files import refuse_to_overwrite
from alrel.views.tally import Tally
from alrel_compare import plots, tables
from alrel_compare.contenders import contenders
from alrel_compare.records import Contender, Row
from alrel_compare.runs import Runs, find_models
from alrel_compare.stored import Stored


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="alrel-compare", description="Runs alrel and Ipopt on the same models, from the same start."
    )
    add = parser.add_argument
    add("models", nargs="+", metavar="FILE.nl|FOLDER")
    add("--also", action="append", default=[], metavar="OPTIONS", help="a further column: alrel with 'name=value ...'")
    add(
        "--ipopt",
        default="auto",
        metavar="ROUTE",
        help="auto (ipopt on PATH, else cyipopt), cyipopt, an executable, or none",
    )
    add("--time-limit", type=float, default=60, metavar="SECONDS", help="for each run (default: 60)")
    add(
        "--accept", type=float, default=1e-5, metavar="KKT", help="largest KKT residual of a solved run (default: 1e-5)"
    )
    add("-j", "--jobs", type=int, default=1, help="runs at once; keep 1 when times matter")
    add("-o", "--output", type=Path, metavar="FILE", help="write every row to a .csv or .json file, after each run")
    add("--resume", action="store_true", help="keep the rows that the output file has, and run the rest")
    add("--plot", type=Path, metavar="FILE", help="draw convergence for one model, performance profiles for several")
    return parser


def main(words: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if not (0 < arguments.time_limit <= 1e6 and arguments.jobs > 0):
        parser.error("--time-limit must be positive and at most 1e6, and --jobs positive")
    if arguments.output and arguments.output.suffix.lower() not in (".csv", ".json"):
        parser.error("--output must end in .csv or .json")
    if arguments.resume and not arguments.output:
        parser.error("--resume needs --output")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _compare(arguments)
    except (AlrelError, OSError) as error:
        print(f"alrel-compare: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        kept = (
            f"; {arguments.output} has the finished runs, and --resume goes on from there" if arguments.output else ""
        )
        print(f"\nalrel-compare: interrupted{kept}", file=sys.stderr)
        return 130
    return 0


def _compare(arguments: argparse.Namespace) -> None:
    models = find_models(arguments.models)
    solvers = contenders(arguments.ipopt, {text: dict(option_pairs(text, "--also")) for text in arguments.also})
    for path in filter(None, (arguments.output, arguments.plot)):
        refuse_to_overwrite(path, "the output", models.values())
    if arguments.plot:
        plots.check_can_plot(arguments.plot)
    for solver in solvers:
        if solver.route != "alrel":
            print(f"Ipopt runs through {solver.route}.\n")
    rows = collect(
        models,
        solvers,
        Runs(arguments.time_limit, arguments.accept),
        arguments.jobs,
        arguments.output,
        arguments.resume,
    )
    print(tables.side_by_side(rows) if len(models) == 1 else f"{tables.listing(rows)}\n\n{tables.summary(rows)}")
    if arguments.plot and len(models) == 1:
        plots.save_convergence(rows, arguments.plot)
    elif arguments.plot:
        plots.save_profiles([(rows, measure) for measure in plots.MEASURES], arguments.plot)


def collect(
    models: dict[str, Path], solvers: list[Contender], runs: Runs, at_once: int, output: Path | None, resume: bool
) -> list[Row]:
    """The rows of these models and solvers. Runs what is missing, with a progress bar, and saves after every run."""
    stored = Stored(output, resume) if output else None
    known = {(row.model, row.solver): row for row in (stored.rows if stored else [])}
    jobs = [
        (name, path, solver) for name, path in models.items() for solver in solvers if (name, solver.label) not in known
    ]
    with closing(runs.rows(jobs, at_once)) as finished, Tally(len(jobs), is_wanted=len(models) > 1) as tally:
        for row in finished:
            known[row.model, row.solver] = row
            if stored:
                stored.add(row)
            tally.count(row.solved)
    return [known[name, solver.label] for name in models for solver in solvers]
