"""Keeps a model compiled between solves."""

from collections.abc import Sequence
from typing import Any, TextIO

from alrel._native import Unsupported
from alrel.options.declared import Options
from alrel.result import Result, Status
from pyomo_alrel.compiled import CompiledModel
from pyomo_alrel.limits import has_weights, with_users_limits
from pyomo_alrel.routes import PLAIN_KINDS, component_kinds
from pyomo_alrel.runner import Runner
from pyomo_alrel.translation import PYOMO_LOCK, Translation


class PersistentRunner(Runner):
    def __init__(self) -> None:
        super().__init__()
        self.compiled: CompiledModel | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles for itself."""
        return vars(self) | {"compiled": None}

    def solve(
        self, model: Any, writer: Any, options: Options, streams: Sequence[TextIO], needs_files: bool
    ) -> tuple[Translation, Result]:
        needs_suffixes = options.nlp_scaling_method == "user-scaling" or options.asks_for_sipopt
        translation = None if needs_suffixes else self._refreshed(model, writer)
        if translation is None or self.compiled is None:
            self.compiled = None
            return super().solve(model, writer, options, streams, needs_files)
        result = self.compiled.session.solve(translation.problem, options, streams)
        translation.problem.start_duals = result.duals if result.success else None
        if result.status in (Status.STALLED, Status.EVALUATION_ERROR):
            # The writer drops a term whose Param is zero, and its domain with it. The compiled model has kept both.
            left = options.but(max_wall_time=max(0.0, options.max_wall_time - result.times.total))
            return super().solve(model, writer, left, streams, needs_files)
        return translation, result

    def _refreshed(self, model: Any, writer: Any) -> Translation | None:
        """None for a model that must be translated afresh. If it has a bad value, that gives the usual error."""
        with PYOMO_LOCK:
            kinds = component_kinds(model)
            if not kinds <= PLAIN_KINDS:
                return None
            if self.compiled is None or not self.compiled.is_current(model):
                self.compiled = CompiledModel(model, writer, self.compiled)
            try:
                return with_users_limits(model, self.compiled.refresh(), "Suffix" in kinds and has_weights(model))
            except Unsupported:
                return None
