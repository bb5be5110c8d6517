"""An .nl file as a Problem."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from alrel._native import Expressions, NlFile
from alrel.errors import ModelError
from alrel.model.bounds import WEIGHT, weights_from
from alrel.model.nl.files import function_libraries, model_files, read_content, read_names, stub_of
from alrel.model.nl.functions import CompiledFunctions, room_for_entries
from alrel.model.problem import Failure, Scales
from alrel.runtime.arrays import Indices, Mask, Vector
from alrel.runtime.lazy import cached
from alrel.views.names import FEW

VARIABLES, CONSTRAINTS, OBJECTIVES = range(3)  # the kinds of suffix
BOUND_DUALS, SETS = ("ipopt_zL_in", "ipopt_zU_in"), ("sos", "sosno")
Suffix = tuple[bytes, int, Indices, Vector]  # its name, its kind, and where it has which values


class SeveralObjectives(ModelError):  # noqa: N818
    """The file is sound, but nobody has said which of its objectives is meant."""


class NlProblem(CompiledFunctions):
    given_scales: Scales | None = None  # in the place of the file's suffix
    paths: Sequence[str] = ()  # of the files that it was read from
    _stub: str | None = None

    def __init__(
        self,
        content: bytes,
        source: str = "the model",
        stub: str | None = None,
        libraries: Sequence[str] = (),
        objno: int | None = None,
        must_be_sparse: bool = False,
    ) -> None:
        """`source` names the content in errors. The files stub.col and stub.row, if any, hold names.

        `libraries` are searched for imported functions, before those that the environment names.
        `objno` counts the objectives from 1, and 0 is none. A file with several needs it.
        """
        objective = 0 if objno is None else objno - 1
        try:
            with room_for_entries(len(content) // 4 if must_be_sparse else None) as most:
                self.file = file = NlFile(content, function_libraries(libraries), most, objective)
        except ValueError as error:
            raise ModelError(f"{source}: {error}") from None
        if objno is None and file.objective_count > 1:
            raise SeveralObjectives(
                f"{source} has {file.objective_count} objectives; keep one, or choose one by objno, as in objno=1"
            )
        if not -1 <= objective < max(1, file.objective_count):
            raise ModelError(f"{source} has no objective number {objno}")
        self._stub, self.objective_index = stub, objective
        self.declare(file)

    def declare(self, file: Any) -> None:
        """Takes all that an NlFile has besides its functions."""
        # These are found once, also for the copies with other bounds.
        self.liftings, self._graph, self.reformulations = [], list[Expressions | None](), dict[bool, Any]()
        self._objective_count, self.maximize = file.objective_count, file.maximize
        self.lower, self.upper, self.start = file.lower, file.upper, file.start
        self.constraint_lower, self.constraint_upper = file.constraint_lower, file.constraint_upper
        self.integer_variables = file.integer_variables
        self.complementary_constraints = file.complementary_constraints
        self.complementary_variables = file.complementary_variables
        self.jacobian_pattern = self.file.jacobian_pattern()
        self.take_suffixes(file.suffixes, file.start_duals if len(file.start_duals) else None)

    def take_suffixes(self, suffixes: list[Suffix], duals: Vector | None) -> None:
        """In the place of any earlier ones."""
        self._suffixes, self.start_duals = suffixes, duals
        given = [each for name in BOUND_DUALS if (each := self.suffix(name, VARIABLES)) is not None]
        self.start_bound_duals = np.sum(given, axis=0) if given else None
        self.has_special_ordered_sets = any(each[0].decode("latin-1") in SETS and each[3].any() for each in suffixes)
        self.weights = None
        if any(name.startswith(WEIGHT.encode()) for name, *_ in suffixes):
            self.weights = weights_from(self, lambda name, kind: self.suffix(name, CONSTRAINTS if kind else VARIABLES))

    @classmethod
    def from_path(
        cls, path: str | os.PathLike[str], libraries: Sequence[str] = (), objno: int | None = None
    ) -> "NlProblem":
        path = os.fspath(path)
        problem = cls(read_content(path), path, stub_of(path), libraries, objno)
        problem.paths = model_files(path)
        return problem

    @cached
    def variable_names(self) -> Sequence[str]:  # type: ignore[override]
        return read_names(self._stub + ".col", len(self.lower)) if self._stub else ()

    @cached
    def constraint_names(self) -> Sequence[str]:  # type: ignore[override]
        return read_names(self._stub + ".row", len(self.constraint_lower), self._objective_count) if self._stub else ()

    def suffix(self, name: str, kind: int) -> Vector | None:
        """The values of a suffix on everything of one kind, or None if the file does not have it."""
        for found_name, found_kind, indices, given in self._suffixes:
            if (found_name, found_kind) == (name.encode(), kind):
                values = np.zeros((len(self.lower), len(self.constraint_lower), self._objective_count)[kind])
                values[indices] = given
                return values
        return None

    def user_scales(self) -> Scales:
        if self.given_scales:
            return self.given_scales
        kinds = OBJECTIVES, CONSTRAINTS, VARIABLES  # AMPL's unset is zero
        objective, constraints, variables = (self.suffix("scaling_factor", kind) for kind in kinds)
        return Scales(
            1.0 if objective is None or not objective.any() else objective[self.objective_index] or 1.0,
            np.ones(len(self.constraint_lower)) if constraints is None else np.where(constraints, constraints, 1.0),
            None if variables is None else np.where(variables, variables, 1.0),
        )

    def immovable(self) -> Mask:
        return np.zeros(len(self.constraint_lower) + len(self.lower), bool)

    def expressions_with_kinks(self) -> Expressions | None:
        """None if the model is plainly smooth."""
        if not self._graph:
            self._graph.append(self.file.expressions_with_kinks())
        return self._graph[0]

    def failure(self, x: Vector, constraint: int | None) -> Failure | None:
        found = self.file.explain(x, len(self.constraint_lower) if constraint is None else constraint)
        return found and Failure(found[0], found[1], list(dict.fromkeys(found[2]))[:FEW])
