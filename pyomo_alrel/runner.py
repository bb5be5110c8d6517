"""One solve of a Pyomo model, as both of Pyomo's solver interfaces need it."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TextIO

from pyomo.core.base.suffix import active_import_suffix_generator

from alrel.nl.problem import NlProblem
from alrel.options.declared import Options, with_front_end_defaults
from alrel.options.text import unquote
from alrel.output.files import write_atomically
from alrel.output.sol import format_solution
from alrel.result import Result
from alrel.solver import Session, ignored_options_warning
from pyomo_alrel.callers import is_called_by_tool
from pyomo_alrel.limits import has_weights
from pyomo_alrel.routes import translate
from pyomo_alrel.solution import Solution
from pyomo_alrel.translation import Translation, has_scaling_factors

logger = logging.getLogger("pyomo.solvers.alrel")
UNUSED_FACTORS = (
    "alrel scales this model by itself. As with Ipopt, the suffix scaling_factor "
    "counts only under nlp_scaling_method=user-scaling or the writer's scale_model."
)


class Run(NamedTuple):
    translation: Translation
    result: Result
    solution: Solution

    def solution_file(self) -> dict[str, bytes]:
        problem = self.translation.problem
        return {".sol": format_solution(problem, self.result)} if isinstance(problem, NlProblem) else {}

    def keep_files(self, stub: str, log: str) -> dict[str, str]:
        """Writes what a call of the executable would have left. Returns the paths, by ending."""
        texts = {**self.translation.files, ".log": log}
        contents = {ending: text.encode() for ending, text in texts.items()} | self.solution_file()
        os.makedirs(os.path.dirname(stub), exist_ok=True)
        for ending, content in contents.items():
            write_atomically(stub + ending, content)
        return {ending: stub + ending for ending in contents}


class Runner:
    """Translates the model anew for every solve."""

    def __init__(self) -> None:
        self._warned: set[str] = set()

    def run(
        self,
        model: Any,
        given: Mapping[str, Any],
        time_limit: float | None,
        writer: Any,
        streams: Sequence[TextIO],
        needs_files: bool,
    ) -> Run:
        options = self._options(given, time_limit)
        # The writer's scale_model is Pyomo's way to apply the factors, and Ipopt's own scaling then comes on top.
        if options.nlp_scaling_method != "user-scaling" and has_scaling_factors(model):
            if writer.scale_model:
                options.nlp_scaling_method = "user-scaling"
            else:
                self._warn_once("scaling_factor", text=UNUSED_FACTORS)
        if writer.linear_presolve and (options.asks_for_sipopt or _needs_every_row(model)):
            writer = writer({"linear_presolve": False})
        translation, result = self.solve(model, writer, options, streams, needs_files)
        return Run(translation, result, Solution(model, translation, result))

    def solve(
        self, model: Any, writer: Any, options: Options, streams: Sequence[TextIO], needs_files: bool
    ) -> tuple[Translation, Result]:
        translation = translate(model, writer, needs_files)
        return translation, Session().solve(translation.problem, options, streams)

    def _options(self, given: Mapping[str, Any], time_limit: float | None) -> Options:
        values = with_front_end_defaults(
            {name: unquote(value) if isinstance(value, str) else value for name, value in given.items()}
        )
        for name in ("solver", "wantsol"):  # these steer an executable
            values.pop(name, None)
        options = Options(values)
        if options.given.isdisjoint(("explain", "repair")) and is_called_by_tool():
            options.explain = False
        options.max_wall_time = min(options.max_wall_time, math.inf if time_limit is None else time_limit)
        if options.ignored:
            self._warn_once(*options.ignored, text=ignored_options_warning(options))
        return options

    def _warn_once(self, *subjects: str, text: str) -> None:
        if not self._warned.issuperset(subjects):
            self._warned.update(subjects)
            logger.warning(text)


def _needs_every_row(model: Any) -> bool:
    """A row that presolve removes would have no dual, no shift and no weight."""
    imported = (name for name, _ in active_import_suffix_generator(model))
    return has_weights(model) or any(name in ("dual", "alrel_shift", "alrel_repair") for name in imported)
