"""A Result in terms of the model's components."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Suffix, TraversalStrategy, value
from pyomo.core.expr.visitor import replace_expressions
from pyomo.core.staleflag import StaleFlagManager

from alrel._types import Vector
from alrel.output.suffixes import entries, row_entries, row_suffixes, variable_suffixes
from alrel.result import Result
from pyomo_alrel.translation import PYOMO_LOCK, Translation
from pyomo_alrel.versions import SolutionLoader

Pairs = list[tuple[Any, Any]]


class Solution(SolutionLoader):
    def __init__(self, model: Any, translation: Translation, result: Result) -> None:
        self.model, self.result = model, result
        self.variables, self.constraints, self.eliminated = (
            translation.variables,
            translation.constraints,
            translation.eliminated,
        )
        self.bounds = translation.problem.lower, translation.problem.upper

    def values(self) -> Pairs:
        pairs = _pairs(self.variables, self.result.x)
        known = {id(variable): x for variable, x in pairs} if self.eliminated else {}
        for variable, expression in self.eliminated:
            known[id(variable)] = value(replace_expressions(expression, known))
            pairs.append((variable, known[id(variable)]))
        return pairs

    def variable_suffix(self, name: str) -> Pairs:
        values = variable_suffixes(self.result).get(name)
        if values is None:
            return []
        kept = entries(name, values, *self.bounds)
        return _pairs([self.variables[j] for j in kept.tolist()], values[kept])

    def row_suffix(self, name: str) -> Pairs:
        """A grey box's rows come as one dictionary for its block, as PyNumero's own solvers give them."""
        values = self.result.duals if name == "dual" else row_suffixes(self.result).get(name)
        if values is None:
            return []
        pairs, by_block, kept = [], ComponentMap(), row_entries(name, values)
        for row, entry in _pairs([self.constraints[i] for i in kept.tolist()], values[kept]):
            if type(row) is tuple:
                by_block.setdefault(row[0], {})[row[1]] = entry
            else:
                pairs.append((row, entry))
        return [*pairs, *by_block.items()]

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _select(ComponentMap(self.values()), vars_to_load)

    get_primals = get_vars  # its name before Pyomo 6.11

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return _select(dict(self.row_suffix("dual")), cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _select(ComponentMap(self.variable_suffix("rc")), vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        with PYOMO_LOCK:
            for variable, x in self.values() if vars_to_load is None else self.get_vars(vars_to_load).items():
                variable.set_value(x, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        """Of several with one name, the outermost gets the values."""
        filled = set()
        order = TraversalStrategy.BreadthFirstSearch
        for suffix in self.model.component_objects(Suffix, active=True, descent_order=order):
            if suffix.import_enabled():
                suffix.clear()
                if (name := suffix.local_name) not in filled:
                    filled.add(name)
                    suffix.update(self.variable_suffix(name) + self.row_suffix(name))

    def load_solution(self) -> None:
        with PauseGC():
            self.load_vars()
            self.load_import_suffixes()


def _pairs(components: Iterable[Any], values: Vector) -> Pairs:
    return [pair for pair in zip(components, values.tolist()) if pair[0] is not None]


def _select(mapping: Any, wanted: Sequence[Any] | None) -> Any:
    return mapping if wanted is None else type(mapping)((component, mapping[component]) for component in wanted)
