"""What a model has. It is looked over once for each solve."""

from numbers import Real
from typing import Any

from pyomo.core import Constraint, Objective, SortComponents, Suffix
from pyomo.core.base.block import BlockData

from alrel.errors import ModelError
from alrel.model.bounds import BAD_WEIGHT, WEIGHT
from alrel.runtime.lazy import cached

ORDER = SortComponents.ORDERED_INDICES  # the writer's
# Components that cannot change what is solved, other than through the constraints and the objective.
PLAIN_KINDS = {"Block", "Constraint", "Objective", "Var", "Param", "Expression", "Set", "RangeSet", "SetOf", "Suffix",
               "ExternalFunction", "Port", "BuildAction", "BuildCheck", "ContinuousSet"}  # fmt: skip


class Survey:
    def __init__(self, model: Any) -> None:
        self.model, self.is_kernel = model, not isinstance(model, BlockData)
        self.kinds = _active_kinds(model)
        has_suffixes = "Suffix" in self.kinds and not self.is_kernel  # only the writer reads those of pyomo.kernel
        self.suffixes = list(model.component_objects(Suffix, active=True)) if has_suffixes else []
        self.exported = [suffix for suffix in self.suffixes if suffix.export_enabled() and len(suffix)]
        self.imported = {suffix.local_name for suffix in self.suffixes if suffix.import_enabled()}
        self.has_scaling_factors = any(suffix.local_name == "scaling_factor" for suffix in self.exported)
        weights = [suffix for suffix in self.suffixes if suffix.local_name.startswith(WEIGHT)]
        self.is_weighted = bool(weights)
        for suffix in weights:  # before the writer trips over a bad one
            for component, weight in suffix.items():
                if not (isinstance(weight, Real) and float(weight) >= 0):
                    raise ModelError(BAD_WEIGHT.format("every component" if component is None else component.name))

    @cached
    def constraints(self) -> list[Any]:
        return list(self.model.component_data_objects(Constraint, active=True, sort=ORDER))

    @cached
    def objectives(self) -> list[Any]:
        return list(self.model.component_data_objects(Objective, active=True, sort=ORDER))

    @property
    def needs_every_constraint(self) -> bool:
        """A constraint that presolve removes would have no dual, no shift and no weight."""
        return self.is_weighted or not self.imported.isdisjoint(
            ("dual", "alrel_shift", "alrel_repair", "iis", "dunbdd")
        )


def _active_kinds(model: Any) -> set[str]:
    """If all kinds are plain, the inactive ones are not sorted out, which takes long."""
    kinds = {ctype.__name__ for ctype in model.collect_ctypes()}
    return kinds if kinds <= PLAIN_KINDS else {ctype.__name__ for ctype in model.collect_ctypes(active=True)}
