"""An .nl file as a Problem."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from alrel._native import NlFile
from alrel.errors import ModelError
from alrel.model.bounds import WEIGHT, weights_from
from alrel.model.nl.files import function_libraries, model_files, read_content, read_names, stub_of
from alrel.model.nl.functions import CompiledFunctions, room_for_entries
from alrel.model.problem import Failure, Scales
from alrel.runtime.arrays import Indices, Mask, Vector
from alrel.runtime.lazy import cached
from alrel.views.names import FEW

VARIABLES, CONSTRAINTS, OBJECTIVES = range(3)  # the kinds of suffix
BOUND_DUALS = ("ipopt_zL_in", "ipopt_zU_in")
SETS = ("sos", "sosno")
Suffix = tuple[bytes, int, Indices, Vector]  # its name, its kind, and where it has which values


class SeveralObjectives(ModelError):  # noqa: N818
    """The file is sound, but nobody has said which of its objectives is meant."""


class NlProblem(CompiledFunctions):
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
        operations = len(content) // 4 if must_be_sparse else None
        try:
            with room_for_entries(operations) as most:
                file = NlFile(content, function_libraries(libraries), most, objective)
        except ValueError as error:
            raise ModelError(f"{source}: {error}") from None
        self.file = file
        if objno is None and file.objective_count > 1:
            raise SeveralObjectives(
                f"{source} has {file.objective_count} objectives; keep one, or choose one by objno, as in objno=1"
            )
        if not -1 <= objective < max(1, file.objective_count):
            raise ModelError(f"{source} has no objective number {objno}")
        self._stub = stub
        self.objective_index = objective
        self.declare(file)

    def declare(self, file: Any) -> None:
        """Takes all that an NlFile has besides its functions."""
        self.use_file(self.file)
        self._objective_count = file.objective_count
        self.maximize = file.maximize
        self.start = file.start
        self.lacks_start = np.ones(len(self.start), bool)
        self.lacks_start[file.started_variables] = False
        self.lower, self.upper = file.lower, file.upper
        self.constraint_lower, self.constraint_upper = file.constraint_lower, file.constraint_upper
        self.integer_variables = file.integer_variables
        self.complementary_constraints = file.complementary_constraints
        self.complementary_variables = file.complementary_variables
        self.take_suffixes(file.suffixes, file.start_duals if len(file.start_duals) else None)

    def take_suffixes(self, suffixes: list[Suffix], duals: Vector | None) -> None:
        """Replaces the suffixes and the start's duals, and all that follows from them."""
        self._suffixes = suffixes
        self.start_duals = duals
        bound_duals = [self.suffix(name, VARIABLES) for name in BOUND_DUALS]
        given = [each for each in bound_duals if each is not None]
        self.start_bound_duals = np.sum(given, axis=0) if given else None
        self.has_special_ordered_sets = any(
            name.decode("latin-1") in SETS and values.any() for name, _, _, values in suffixes
        )
        self.weights = None
        if any(name.startswith(WEIGHT.encode()) for name, *_ in suffixes):
            self.weights = weights_from(
                self, lambda name, of_constraints: self.suffix(name, CONSTRAINTS if of_constraints else VARIABLES)
            )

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
        """Returns the values of a suffix on everything of one kind, or None if the file does not have it."""
        for found_name, found_kind, indices, given in self._suffixes:
            if found_name == name.encode() and found_kind == kind:
                sizes = len(self.lower), len(self.constraint_lower), self._objective_count
                values = np.zeros(sizes[kind])
                values[indices] = given
                return values
        return None

    def user_scales(self) -> Scales:
        if self.given_scales:
            return self.given_scales
        # To AMPL, a factor of zero is one that is not set.
        objective = 1.0
        objectives = self.suffix("scaling_factor", OBJECTIVES)
        if objectives is not None and objectives.any():
            objective = objectives[self.objective_index] or 1.0
        constraints = self.suffix("scaling_factor", CONSTRAINTS)
        if constraints is None:
            constraints = np.ones(len(self.constraint_lower))
        else:
            constraints = np.where(constraints != 0, constraints, 1.0)
        variables = self.suffix("scaling_factor", VARIABLES)
        if variables is not None:
            variables = np.where(variables != 0, variables, 1.0)
        return Scales(objective, constraints, variables)

    def immovable(self) -> Mask:
        return np.zeros(len(self.constraint_lower) + len(self.lower), bool)

    def failure(self, x: Vector, constraint: int | None) -> Failure | None:
        found = self.file.explain(x, len(self.constraint_lower) if constraint is None else constraint)
        if found is None:
            return None
        operation, arguments, variables = found
        distinct = list(dict.fromkeys(variables))
        return Failure(operation, arguments, distinct[:FEW])
