"""Keeps a model compiled between solves."""

from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
from pyomo.common.gc_manager import PauseGC

from alrel._types import Vector
from alrel.options.declared import Options
from alrel.result import Result
from alrel.solver import Session
from pyomo_alrel.compiled import CompiledModel
from pyomo_alrel.limits import has_weights, with_users_limits
from pyomo_alrel.routes import PLAIN_KINDS, component_kinds, translate
from pyomo_alrel.runner import Runner
from pyomo_alrel.translation import PYOMO_LOCK, Translation, suffixes_of

SETS_SUFFIXES = ("sos", "sosno")


class PersistentRunner(Runner):
    def __init__(self) -> None:
        super().__init__()
        self.compiled: CompiledModel | None = None
        self._duals: tuple[list[Any], Vector] | None = None  # with their rows, if the last solve succeeded

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles for itself."""
        return vars(self) | {"compiled": None, "_duals": None}

    def solve(
        self, model: Any, writer: Any, options: Options, streams: Sequence[TextIO], needs_files: bool
    ) -> tuple[Translation, Result]:
        needs_suffixes = options.nlp_scaling_method == "user-scaling" or options.asks_for_sipopt
        translation = None if needs_suffixes else self._refreshed(model, writer)
        if translation and self.compiled:
            session, translation.problem.start_duals = self.compiled.session, None
        else:
            session, translation = Session(), translate(model, writer, needs_files)
        if (duals := self._last_duals(translation.constraints)) is not None:
            translation.problem.start_duals = duals
        result = session.solve(translation.problem, options, streams)
        self._duals = (translation.constraints, result.duals.copy()) if result.success else None
        return translation, result

    def _last_duals(self, rows: list[Any]) -> Vector | None:
        """None if they belong to another model."""
        if self._duals is None or self._duals[0] is rows:
            return self._duals[1] if self._duals else None
        known = {id(row): dual for row, dual in zip(*self._duals) if row is not None}
        is_related = any(id(row) in known for row in rows)
        return np.array([known.get(id(row), 0.0) for row in rows]) if is_related else None

    def _refreshed(self, model: Any, writer: Any) -> Translation | None:
        """None for a model that must be translated afresh."""
        with PYOMO_LOCK, PauseGC():
            kinds = component_kinds(model)
            suffixes = suffixes_of(model) if "Suffix" in kinds else []
            if not kinds <= PLAIN_KINDS or any(each.local_name in SETS_SUFFIXES for each in suffixes):
                return None
            try:
                if self.compiled is None or not self.compiled.is_current(model):
                    self.compiled = CompiledModel(model, writer)
                return with_users_limits(model, self.compiled.as_written(), bool(suffixes) and has_weights(model))
            except Exception:  # then a fresh translation either copes, or raises the error that the user knows
                return None
