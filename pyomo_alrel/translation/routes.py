"""Chooses how a Pyomo model is read, and falls back to Pyomo's .nl writer."""

import logging
from enum import Enum
from typing import Any, NamedTuple

from pyomo.common.gc_manager import PauseGC

from alrel._native import Unsupported
from alrel.errors import ModelError
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.compat.private import has_complementarity_marks, has_matrix_rows
from pyomo_alrel.translation.direct import translate_directly
from pyomo_alrel.translation.kept import Keeper
from pyomo_alrel.translation.stated import with_users_bounds
from pyomo_alrel.translation.survey import PLAIN_KINDS, Survey
from pyomo_alrel.translation.translated import Translation
from pyomo_alrel.translation.written import PLAIN_WRITER, write_and_read

logger = logging.getLogger("pyomo.solvers.alrel")


class Route(Enum):
    KEPT = "kept compiled"
    DIRECT = "walked"
    WRITER = "written"
    GREY_BOX = "composed by PyNumero"


class Request(NamedTuple):
    writer: Any = PLAIN_WRITER  # the .nl writer's configuration
    needs_files: bool = False
    asks_for_sipopt: bool = False


def routes_for(survey: Survey, request: Request) -> tuple[list[Route], str]:
    """Those that the model may take, in the order to try them, and what bars it from being kept."""
    writer = request.writer
    if "ExternalGreyBoxBlock" in survey.kinds:
        return [Route.GREY_BOX], "an active ExternalGreyBoxBlock"
    if survey.is_kernel:
        return [Route.WRITER], "components of pyomo.kernel"
    if others := survey.kinds - PLAIN_KINDS:
        return [Route.WRITER], f"an active {min(others)}"
    if has_complementarity_marks(survey.constraints):
        return [Route.WRITER], "complementarity"
    if has_matrix_rows(survey.constraints):
        return [Route.WRITER], "a MatrixConstraint"
    if request.needs_files or writer.export_nonlinear_variables:
        return [Route.WRITER], "a call for the writer's files or variables"
    # Presolve and orders change no solution, so they are no reason to compile again.
    has_own_order = writer.row_order or writer.column_order or writer.file_determinism.name != "ORDERED"
    fresh = [Route.WRITER] if writer.linear_presolve or has_own_order else [Route.DIRECT, Route.WRITER]
    if request.asks_for_sipopt:  # its suffixes would mean something else where fixed Vars are variables
        return fresh, "sIPOPT's options"
    return [Route.KEPT, *fresh], ""


def translate(model: Any, request: Request = Request()) -> Translation:  # noqa: B008
    with PYOMO_LOCK:
        return Translator().translate(Survey(model), request)


class Translator:
    """Call it under the lock."""

    def __init__(self, keeps: bool = False) -> None:
        """With `keeps`, a model stays compiled until its expressions change."""
        self.keeps = keeps
        self._keeper: Keeper | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles for itself."""
        return vars(self) | {"_keeper": None}

    def translate(self, survey: Survey, request: Request) -> Translation:
        *fast, last = (route for route in routes_for(survey, request)[0] if self.keeps or route is not Route.KEPT)
        with PauseGC():
            for route in fast:
                try:
                    return self._take(route, survey, request)
                except Unsupported as error:
                    logger.debug("The model cannot be %s: %r", route.value, error)
            return self._take(last, survey, request)

    def parametric(self, survey: Survey, request: Request) -> Translation:
        """With every Param and fixed Var as a variable, also in the terms that a zero switches off."""
        routes, obstacle = routes_for(survey, request)
        if Route.KEPT not in routes:
            raise ModelError(f"sensitivities cannot be had of a model with {obstacle}")
        try:
            with PauseGC():
                return with_users_bounds(survey, self._kept().parametric(survey, request.writer), knows_data=True)
        except Unsupported as error:
            cause = str(error)
        Translator().translate(survey, request)  # the writer's error names the component
        raise ModelError(f"the model cannot be differentiated: {cause}")

    def _kept(self) -> Keeper:
        self._keeper = self._keeper or Keeper()
        return self._keeper

    def _take(self, route: Route, survey: Survey, request: Request) -> Translation:
        if route is Route.KEPT:
            translation = self._kept().as_written(survey, request.writer)
        elif route is Route.DIRECT:
            translation = translate_directly(survey, request.writer)
        elif route is Route.WRITER:
            translation = write_and_read(survey, request.writer)
        else:
            from pyomo_alrel.translation.grey_box import translate_with_grey_boxes  # start-up time

            translation = translate_with_grey_boxes(survey, request.writer)
        if self._keeper and route is not Route.KEPT:
            self._keeper.note_valid()
        is_plain = Route.KEPT in routes_for(survey, Request())[0]
        return with_users_bounds(survey, translation, knows_data=is_plain and not translation.eliminated)
