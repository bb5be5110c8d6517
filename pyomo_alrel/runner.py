"""One solve of a Pyomo model, as both of Pyomo's solver interfaces need it."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TextIO

from alrel.nl.problem import NlProblem
from alrel.options.declared import Options, with_front_end_defaults
from alrel.options.text import unquote
from alrel.output.files import write_atomically
from alrel.output.sol import format_solution
from alrel.result import Result
from alrel.solver import Session, ignored_options_warning
from pyomo_alrel.routes import translate
from pyomo_alrel.solution import Solution
from pyomo_alrel.translation import Translation

logger = logging.getLogger("pyomo.solvers.alrel")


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
        self, model: Any, given: Mapping[str, Any], time_limit: float | None, writer: Any, streams: Sequence[TextIO]
    ) -> Run:
        translation, result = self.solve(model, writer, self._options(given, time_limit), streams)
        return Run(translation, result, Solution(model, translation, result))

    def solve(self, model: Any, writer: Any, options: Options, streams: Sequence[TextIO]) -> tuple[Translation, Result]:
        translation = translate(model, writer)
        return translation, Session().solve(translation.problem, options, streams)

    def _options(self, given: Mapping[str, Any], time_limit: float | None) -> Options:
        values = with_front_end_defaults(
            {name: unquote(value) if isinstance(value, str) else value for name, value in given.items()}
        )
        for name in ("solver", "wantsol"):  # these steer an executable
            values.pop(name, None)
        options = Options(values)
        options.max_wall_time = min(options.max_wall_time, math.inf if time_limit is None else time_limit)
        if not self._warned.issuperset(options.ignored):
            self._warned.update(options.ignored)
            logger.warning(ignored_options_warning(options))
        return options
