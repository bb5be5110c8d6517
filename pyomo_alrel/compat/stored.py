"""An entry of model.solutions, made without Pyomo's tables of symbols, which take longer than a solve."""

from collections.abc import Callable
from itertools import chain, compress
from operator import attrgetter
from typing import Any

from pyomo.core import Var
from pyomo.core.base.PyomoModel import ModelSolution

from alrel.runtime.lazy import cached

Tables = dict[str, dict[int, tuple[Any, dict[str, Any]]]]  # by kind and by id, each component with its entries


class LazySolution(ModelSolution):
    """Its tables are made only if someone asks. A copy is an ordinary entry."""

    def __init__(self, model: Any, status: Any, message: str, tables: Callable[[], Tables]) -> None:
        self._metadata, self._tables = {"status": status, "message": message, "gap": None}, tables
        variables = list(chain.from_iterable(each._data.values() for each in model.component_objects(Var)))
        self._fixed = list(compress(variables, map(attrgetter("_fixed"), variables)))
        self._fixed_values = list(map(attrgetter("_value"), self._fixed))

    @cached
    def _entry(self) -> Tables:
        tables = self._tables()
        tables["variable"] |= {id(each): (each, {"Value": x}) for each, x in zip(self._fixed, self._fixed_values)}
        return {"objective": {}, "problem": {}, **tables}

    def __reduce_ex__(self, protocol: Any) -> Any:
        return ModelSolution, (), self.__getstate__()
