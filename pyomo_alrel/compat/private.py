"""With its neighbours, every use of a name that Pyomo keeps private. A new release of Pyomo may break these first."""

import os
import sys
from collections.abc import Callable, Sequence
from itertools import repeat
from operator import attrgetter
from types import FunctionType
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.opt import OptSolver, ProblemFormat

from alrel.runtime.stand_in import Undo


class NlSolver(OptSolver):
    """A legacy solver of continuous programs, for the tools that ask what it can do."""

    VERSION: tuple[int, ...]

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._problem_format = ProblemFormat.nl
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True, integer=False)

    def _get_version(self) -> tuple[int, ...]:
        return self.VERSION

    def parsed_options(self, text: str) -> dict[str, Any]:
        return self._options_string_to_dict(text)


def ipopt_shell() -> Any:
    """Pyomo's own class, ready to make a command line and to read the .sol that it leaves."""
    from pyomo.opt import ReaderFactory
    from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

    shell = IPOPT()
    shell._results_reader, shell._log_file = ReaderFactory("sol"), os.devnull
    return shell


def set_symbol_map(results: Any, symbols: Any) -> None:
    results._smap_id, results._smap = None, symbols


def replace_solver(factory: Any, name: str, solver_class: type, doc: str) -> Undo:
    """The new factory's own `register` would rename the class, and register it in the old factory too."""

    def put(solver_class: type, doc: str) -> tuple[type, str] | None:
        """Returns what was there. IDAES's wrapper, which adds its configured options, stays around the class."""
        entry, old_doc = factory._cls.get(name), factory._doc.get(name)
        if type(entry).__module__.startswith("idaes.") and hasattr(entry, "solver"):
            wrapper, entry = entry, entry.solver
            wrapper.solver = solver_class
        else:
            factory._cls[name] = solver_class
        factory._doc[name] = doc
        return entry and (entry, old_doc)

    old = put(solver_class, doc)
    return lambda: put(*old) if old else factory.unregister(name)


def stored_columns(variables: Sequence[Any]) -> list[list[Any]]:
    """Each variable's own lower and upper bound, its value and its domain. `bounds` takes ten times as long."""
    return [list(map(attrgetter(slot), variables)) for slot in ("_lb", "_ub", "_value", "_domain")]


def parents_of(variables: Sequence[Any]) -> list[Any]:
    """Their components, each once, as they are met. None stands for those that have none."""
    links = list(map(attrgetter("_component"), variables))
    parents = (link and link() for link in dict(zip(map(id, links), links)).values())
    return list({id(parent): parent for parent in parents}.values())


def has_complementarity_marks(constraints: Sequence[Any]) -> bool:
    return any(map(hasattr, constraints, repeat("_complementarity")))


def has_matrix_rows(constraints: Sequence[Any]) -> bool:
    """Whether any is a row of one of Pyomo's two classes named MatrixConstraint, which store no expression."""
    one_of_each_class = dict(zip(map(type, constraints), constraints))
    return not all(hasattr(each, "expr") for each in one_of_each_class.values())


def complementarity_sides(condition: Any) -> list[tuple[Any, ...]]:
    """Each is (bound, body) for an equation, or else (lower, body, upper)."""
    return [condition._canonical_expression(side) for side in condition._args]


def pair_with(constraint: Any, partner: Any) -> None:
    """Has the .nl writer make a scalar constraint complementary to a variable."""
    constraint._complementarity, constraint._vid = partner.has_lb() + 2 * partner.has_ub(), id(partner)


def grey_box_nlp(model: Any, algebraic_part: Callable[[Any], Any]) -> tuple[Any, list[Any], list[Any]]:
    """PyNumero's composite NLP with another class in PyomoNLP's place, and the components behind it."""
    from pyomo.contrib.pynumero.interfaces.pyomo_grey_box_nlp import PyomoNLPWithGreyBoxBlocks  # start-up time

    # The constructor finds PyomoNLP among its module's globals. A copy of it gets globals of its own.
    original = PyomoNLPWithGreyBoxBlocks.__init__
    construct = FunctionType(
        original.__code__, original.__globals__ | {"PyomoNLP": algebraic_part}, closure=original.__closure__
    )
    nlp = object.__new__(PyomoNLPWithGreyBoxBlocks)
    construct(nlp, model)
    return nlp, nlp._pyomo_model_var_datas, nlp._constraint_datas


def replace_ampl_interface(interface: type, substitute: type) -> Undo:
    """Callers have bound PyNumero's class by name, so it stays, and turns each new instance into the substitute."""
    old = {name: vars(interface)[name] for name in ("available", "__init__")}

    def become_substitute(self: Any, *arguments: Any, **keywords: Any) -> None:
        self.__class__ = substitute
        self.__init__(*arguments, **keywords)

    def install(members: dict[str, Any]) -> None:
        for name, member in members.items():
            setattr(interface, name, member)
        # This module asks once, when it is imported.
        if incidence := sys.modules.get("pyomo.contrib.incidence_analysis.interface"):
            vars(incidence)["asl_available"] = incidence.pyomo_nlp_available & interface.available()  # type: ignore[attr-defined]

    install({"available": classmethod(lambda _: True), "__init__": become_substitute})
    return lambda: install(old)
