"""One solve of a Pyomo model, for either of Pyomo's solver interfaces and for sensitivities."""

import logging
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TextIO
from weakref import WeakKeyDictionary

from alrel import __version__
from alrel.model.nl.problem import NlProblem
from alrel.options.declared import Options, with_front_end_defaults
from alrel.options.text import unquote
from alrel.output.files import write_atomically
from alrel.output.log import SUMMARY
from alrel.output.sol import format_solution
from alrel.result import Finding, Result
from alrel.solver import ignored_options_warning
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.solution import Solution
from pyomo_alrel.solvers.like_ipopt import with_ipopts_closeness
from pyomo_alrel.solvers.rolling import RollingStart
from pyomo_alrel.solvers.start_duals import StartDuals
from pyomo_alrel.translation.routes import Request, Translator
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Translation

VERSION = tuple(int(part) for part in __version__.split(".")[:3])
logger = logging.getLogger("pyomo.solvers.alrel")
WARNINGS = ("runaway", "not unique", "redundant")
DUALS = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
_WARNED = WeakKeyDictionary[Any, set[str]]()
UNUSED_FACTORS = (
    "alrel scales this model by itself. As with Ipopt, the suffix scaling_factor "
    "counts only under nlp_scaling_method=user-scaling or the writer's scale_model."
)


@contextmanager
def warning_if_unwritten() -> Iterator[None]:
    """A file that cannot be written is no reason to lose the solution."""
    try:
        yield
    except OSError as error:
        logger.warning(f"alrel cannot write {error.filename or 'its output'}: {error.strerror}")


class Run(NamedTuple):
    translation: Translation
    result: Result
    solution: Solution
    options: Options

    def solution_file(self) -> dict[str, bytes]:
        problem = self.translation.session.solved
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
    def __init__(self, keeps: bool = False, stands_in: bool = False) -> None:
        """With `keeps`, the compiled model and the multipliers serve the next solve.

        A solver that `stands_in` has one of Ipopt's names, and its callers expect what Ipopt does.
        """
        self.translator = Translator(keeps)
        self.stands_in = stands_in
        self._warned: set[str] = set()
        self._duals: StartDuals | None = None  # if the last solve succeeded
        self._rolling: RollingStart | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_duals": None, "_rolling": None}

    def run(
        self,
        model: Any,
        given: Mapping[str, Any],
        time_limit: float | None,
        writer: Any,
        streams: Sequence[TextIO],
        needs_files: bool,
        suffixes: Sequence[str] = (),
    ) -> Run:
        """`suffixes` are patterns for those that the call asks for."""
        options = self.options(given, time_limit)
        with PYOMO_LOCK:
            survey = Survey(model)
            options = self.with_scaling(options, survey, writer)
            if "iis" in survey.imported and "iisfind" not in options.given:
                options = options.but(iisfind=True)
            translation = self.translator.translate(survey, _request(survey, options, writer, needs_files))
        translation.problem.needs_duals = any(
            name in survey.imported or any(re.match(pattern, name) for pattern in suffixes) for name in DUALS
        )
        return self.solve(model, translation, options, streams)

    def with_scaling(self, options: Options, survey: Survey, writer: Any) -> Options:
        """The writer's scale_model is Pyomo's way to apply the factors, and Ipopt's own scaling then comes on top."""
        if options.nlp_scaling_method != "user-scaling" and survey.has_scaling_factors:
            if writer.scale_model:
                return options.but(nlp_scaling_method="user-scaling")
            self._warn_once("scaling_factor", text=UNUSED_FACTORS)
        return options

    def solve(self, model: Any, translation: Translation, options: Options, streams: Sequence[TextIO]) -> Run:
        last, self._duals = self._duals, None
        following = StartDuals(translation.problem, translation.constraints)
        if last:
            last.hand_on(translation.problem, translation.constraints)
        if rolling := self._rolling_start(translation, options):
            rolling.align(options)
        result = translation.session.solve(translation.problem, options, streams)
        if rolling:
            rolling.last = result if result.success else None
        # Under Ipopt's names, tools solve parts and variants of a model, in which a warning would puzzle its user.
        following.solution = Solution(model, translation, result)
        if result.success and (not self.stands_in or "check_solution" in options.given):
            is_logged = (
                sys.stdout in streams and (options.print_level or 0) >= SUMMARY and not options.suppress_all_output
            )
            spoken = [each for each in result.findings if each.text in result.message]
            self._warn_of_findings(model, spoken, is_printed=is_logged)
            on_duals = [each for each in result.findings if each.kind == "redundant"]
            following.solution.on_duals = partial(_warn_of_duals, model, on_duals)
        self._duals = following if self.translator.keeps and result.success else None
        return Run(translation, result, following.solution, options)

    def _rolling_start(self, translation: Translation, options: Options) -> RollingStart | None:
        if not (self.translator.keeps and translation.compiled) or options.warm_start_init_point == "no":
            self._rolling = None
        elif not (self._rolling and self._rolling.compiled is translation.compiled):
            self._rolling = RollingStart(translation.compiled)
        return self._rolling

    def options(self, given: Mapping[str, Any], time_limit: float | None = None) -> Options:
        values = with_front_end_defaults(
            {name: unquote(value) if isinstance(value, str) else value for name, value in given.items()}
        )
        for name in ("solver", "wantsol"):  # these steer an executable
            values.pop(name, None)
        options = Options(values, like_ipopt=True)
        if self.stands_in:
            options = with_ipopts_closeness(options)
        options.max_wall_time = min(options.max_wall_time, math.inf if time_limit is None else time_limit)
        if options.ignored:
            self._warn_once(*options.ignored, text=ignored_options_warning(options))
        return options

    def _warn_once(self, *subjects: str, text: str) -> None:
        if not self._warned.issuperset(subjects):
            self._warned.update(subjects)
            logger.warning(text)

    def _warn_of_findings(self, model: Any, findings: list[Finding], is_printed: bool) -> None:
        """Warns once for each model and kind, and never twice in the same words, since loops solve copies too.

        If the log `is_printed`, that has said it.
        """
        for each in _new_warnings(model, findings):
            if not is_printed:
                self._warn_once(each.text, text=_as_logged(each))


def _new_warnings(model: Any, findings: list[Finding]) -> list[Finding]:
    new = [each for each in findings if each.kind in WARNINGS and each.kind not in _WARNED.get(model, ())]
    for each in new:
        _WARNED.setdefault(model, set()).add(each.kind)
    return new


def _warn_of_duals(model: Any, findings: list[Finding]) -> None:
    for each in _new_warnings(model, findings):
        logger.warning(_as_logged(each))


def _as_logged(finding: Finding) -> str:
    return finding.text.replace("Warning", "alrel", 1)


def _request(survey: Survey, options: Options, writer: Any, needs_files: bool) -> Request:
    if writer.linear_presolve and (options.asks_for_sipopt or survey.needs_every_constraint):
        writer = writer({"linear_presolve": False})
    return Request(writer, needs_files, options.asks_for_sipopt)
