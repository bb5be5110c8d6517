"""A Result in terms of the model's components. Every route loads its values and suffixes through here."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Suffix, TraversalStrategy, expr, value
from pyomo.core.base.block import BlockData
from pyomo.core.kernel import suffix as kernel_suffixes
from pyomo.core.staleflag import StaleFlagManager

from alrel.output.suffixes import REPAIR, constraint_entries, constraint_suffixes, entries, variable_suffixes
from alrel.result import Result
from alrel.runtime.arrays import Vector
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.translation.translated import Translation

Pairs = list[tuple[Any, Any]]


class Solution:
    """A snapshot: neither an edit of the Result nor a later solve changes it. It keeps no compiled model alive."""

    def __init__(self, model: Any, translation: Translation, result: Result) -> None:
        solved = translation.session.solved or translation.problem
        self.model, self._bounds = model, (solved.lower, solved.upper)
        self.variables, self.constraints = translation.variables, translation.constraints
        self.x, self.eliminated = result.x.copy(), translation.eliminated
        self.duals, self.has_loaded_duals = result.duals.copy(), False
        self._of_variables = {name: values.copy() for name, values in variable_suffixes(result).items()}
        self._of_constraints = {"dual": self.duals} | {
            name: v.copy() for name, v in constraint_suffixes(result).items()
        }
        changes = [each for each in result.repair.changes if each.kind == "datum"] if result.repair else []
        self._of_data = {REPAIR: [(translation.data.sources[each.index], each.move) for each in changes]}
        self.on_duals: Callable[[], None] | None = None  # is called where the user gets them

    def values(self) -> Pairs:
        pairs = _pairs(self.variables, self.x)
        known = {id(variable): x for variable, x in pairs} if self.eliminated else {}
        for variable, expression in self.eliminated:
            known[id(variable)] = value(expr.replace_expressions(expression, known))
            pairs.append((variable, known[id(variable)]))
        return pairs

    def variable_suffix(self, name: str) -> Pairs:
        if (values := self._of_variables.get(name)) is None:
            return []
        kept = entries(name, values, *self._bounds)
        return _pairs([self.variables[j] for j in kept.tolist()], values[kept])

    def constraint_suffix(self, name: str) -> Pairs:
        """A grey box's constraints come as one dictionary for its block, as PyNumero's own solvers give them."""
        if (values := self._of_constraints.get(name)) is None:
            return []
        kept = constraint_entries(name, values)
        pairs = _pairs(map(self.constraints.__getitem__, kept.tolist()), values[kept])
        if tuple not in map(type, self.constraints):
            return pairs
        by_block = ComponentMap()
        for (block, constraint_name), entry in (pair for pair in pairs if type(pair[0]) is tuple):
            by_block.setdefault(block, {})[constraint_name] = entry
        return [*(pair for pair in pairs if type(pair[0]) is not tuple), *by_block.items()]

    def tables(self, patterns: list[str]) -> dict[str, dict[int, tuple[Any, dict[str, Any]]]]:
        """As Pyomo's reader of .sol files makes them: by id, each component with the suffixes that match a pattern."""
        variables = {id(variable): (variable, {"Value": x}) for variable, x in self.values()}
        constraints: dict[int, tuple[Any, dict[str, Any]]] = {}
        for name in self._of_variables | self._of_constraints:
            if any(re.match(pattern, name) for pattern in patterns):
                for variable, entry in self.variable_suffix(name):
                    variables[id(variable)][1][name] = entry
                for constraint, entry in self.constraint_suffix(name):
                    constraints.setdefault(id(constraint), (constraint, {}))[1]["Dual" if name == "dual" else name] = (
                        entry
                    )
        return {"variable": variables, "constraint": constraints}

    def chosen(self, name: str, wanted: Iterable[Any] | None, missing: Callable[[Any], Any] | None = None) -> Any:
        """By component: x, dual or rc. `missing` answers for one that has none, or else that is left out."""
        if name != "x" and self.on_duals:
            self.on_duals()
        pairs = self.values() if name == "x" else self.constraint_suffix(name) + self.variable_suffix(name)
        found = (dict if name == "dual" else ComponentMap)(pairs)
        if wanted is None:
            return found
        known = (each for each in wanted if missing or each in found)
        return type(found)((each, missing(each) if missing and each not in found else found[each]) for each in known)

    def load(self, into_sub_blocks: bool) -> None:
        with PYOMO_LOCK, PauseGC():
            mark_all_as_stale()
            self.load_values()
            self.load_suffixes(into_sub_blocks)

    def load_values(self, chosen: Iterable[tuple[Any, float]] | None = None) -> None:
        with PYOMO_LOCK:
            for variable, x in self.values() if chosen is None else chosen:
                variable.set_value(x, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_suffixes(self, into_sub_blocks: bool) -> None:
        """Of several with one name, the outermost gets the values."""
        filled = set()
        for name, suffix in self.import_suffixes(into_sub_blocks):
            suffix.clear_all_values() if isinstance(suffix, Suffix) else suffix.clear()
            if name not in filled:
                filled.add(name)
                self.has_loaded_duals |= name == "dual"
                suffix.update(self.variable_suffix(name) + self.constraint_suffix(name) + self._of_data.get(name, []))

    def import_suffixes(self, into_sub_blocks: bool) -> Iterator[tuple[str, Any]]:
        if not isinstance(self.model, BlockData):
            found = kernel_suffixes.import_suffix_generator(self.model, active=True, descend_into=into_sub_blocks)
            return ((suffix.storage_key, suffix) for suffix in found)
        order = TraversalStrategy.BreadthFirstSearch
        found = self.model.component_objects(Suffix, active=True, descend_into=into_sub_blocks, descent_order=order)
        return ((suffix.local_name, suffix) for suffix in found if suffix.import_enabled())


def mark_all_as_stale() -> None:
    with PYOMO_LOCK:
        StaleFlagManager.mark_all_as_stale()


def no_such(component: Any) -> Any:
    raise KeyError(component)


def _pairs(components: Iterable[Any], values: Vector) -> Pairs:
    return [pair for pair in zip(components, values.tolist()) if pair[0] is not None]
