"""The solver as a casadi.Function, with its derivatives."""

import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import casadi
import numpy as np

from alrel.casadi import buffers
from alrel.casadi.errors import CasadiError, as_casadi_errors
from alrel.casadi.program import Inputs, Outputs, Program, oracle_of
from alrel.casadi.settings import settings_from
from alrel.casadi.solves import Solves
from alrel.result import Result
from alrel.runtime.arrays import Vector

ONLY_A_START = "x0", "lam_x0", "lam_g0"
# A graph of CasADi's does not keep a Callback's Python half alive. So this does, as long as its Function lives.
_alive: list[tuple[Any, Any]] = []
_lock = threading.Lock()
# CasADi would print a traceback and all inputs for an error in a Callback. A direct call has it handed over instead.
_errors_of_call = ContextVar[list[BaseException] | None]("errors_of_call", default=None)


class Numeric(casadi.Callback):
    """A function in Python on the nonzeros of its arguments."""

    def __init__(
        self,
        name: str,
        inputs: list[Any],
        outputs: list[Any],
        evaluate: Callable[..., Sequence[Vector]],
        **options: Any,
    ) -> None:
        super().__init__()
        self.inputs, self.outputs, self.evaluate = inputs, outputs, evaluate
        self.construct(name, options)

    def get_n_in(self) -> int:
        return len(self.inputs)

    def get_n_out(self) -> int:
        return len(self.outputs)

    def get_sparsity_in(self, k: int) -> Any:
        return self.inputs[k]

    def get_sparsity_out(self, k: int) -> Any:
        return self.outputs[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        """An argument that is None is zero, and a result that is None is not wanted."""
        arrays = (
            np.frombuffer(each).copy() if each else np.zeros(own.nnz()) for each, own in zip(arguments, self.inputs)
        )
        for result, values in zip(results, self.evaluate(*arrays)):
            if result:
                np.frombuffer(result)[:] = values
        return 0


class Solving(Numeric):
    def __init__(self, solves: Solves) -> None:
        oracle = solves.program.oracle
        x, p, g = oracle.sparsity_in(0), oracle.sparsity_in(1), oracle.sparsity_out(1)
        self.solves = solves
        self.derivatives: list[Numeric] = []
        super().__init__(
            f"{solves.name}_alrel",
            [x, p, x, x, g, g, x, g],
            [x, casadi.Sparsity.scalar(), g, x, g, p],
            self._solve,
            is_diff_in=[name not in ONLY_A_START for name in Inputs._fields],
        )

    def _solve(self, *arrays: Vector) -> Sequence[Vector]:
        errors = _errors_of_call.get()
        token = _errors_of_call.set(None)  # the model may call another solver
        try:
            return self.solves(Inputs(*arrays))
        except (CasadiError, KeyboardInterrupt) as error:
            if errors is None:
                raise
            errors.append(error)
            return []
        finally:
            _errors_of_call.reset(token)

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, inputs: list[str], outputs: list[str], options: Any) -> Any:
        return self._derivative(name, count, (inputs, outputs), is_forward=True)

    def get_reverse(self, count: int, name: str, inputs: list[str], outputs: list[str], options: Any) -> Any:
        return self._derivative(name, count, (inputs, outputs), is_forward=False)

    def _derivative(self, name: str, count: int, names: tuple[list[str], list[str]], is_forward: bool) -> Any:
        """It takes the inputs, the outputs and `count` seeds side by side. Its own derivatives are differences."""
        from alrel.casadi.sensitivities import linearization  # start-up time

        solves, known = self.solves, self.inputs + self.outputs
        seeded, found = (self.inputs, self.outputs) if is_forward else (self.outputs, self.inputs)

        def evaluate(*arrays: Vector) -> list[Vector]:
            inputs, solution = (
                Inputs(*arrays[: len(Inputs._fields)]),
                Outputs(*arrays[len(Inputs._fields) : len(known)]),
            )
            directions = zip(*(each.reshape(count, len(each) // count) for each in arrays[len(known) :]))
            with solves.lock, np.errstate(all="ignore"):
                local = linearization(solves, inputs, solution)
                if local is None:
                    return [np.full(count * each.nnz(), np.nan) for each in found]
                columns = [
                    local.forward(Inputs(*each)) if is_forward else local.reverse(Outputs(*each)) for each in directions
                ]
            return [np.concatenate(each) for each in zip(*columns)]

        seeds, results = ([casadi.repmat(each, 1, count) for each in side] for side in (seeded, found))
        numeric = Numeric(f"{name}_numeric", known + seeds, results, evaluate, enable_fd=True)
        self.derivatives.append(numeric)
        symbols = numeric.mx_in()
        return casadi.Function(name, symbols, numeric.call(symbols), *names)


class Solver(casadi.Function):
    """What `casadi.nlpsol` returns. A Callback cannot have defaults for its inputs, so this wraps one."""

    def __init__(self, solves: Solves) -> None:
        solving = Solving(solves)
        symbols = [casadi.MX.sym(name, each) for name, each in zip(Inputs._fields, solving.inputs)]
        options = {"default_in": casadi.nlpsol_default_in(), "never_inline": True, "is_diff_in": solving.is_diff_in()}
        super().__init__(solves.name, symbols, solving.call(symbols), Inputs._fields, Outputs._fields, options)
        self.solves = solves
        with _lock:
            _alive[:] = [*(each for each in _alive if each[0].alive()), (casadi.WeakRef(self), solving)]

    def call(self, *arguments: Any) -> Any:
        errors: list[BaseException] = []
        token = _errors_of_call.set(errors)
        try:
            results = super().call(*arguments)
        finally:
            _errors_of_call.reset(token)
        if errors:
            raise errors.pop()
        return results

    def __copy__(self, *_: Any) -> "Solver":
        """As with any Function, a copy is the same solver."""
        return self

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        return nlpsol, (self.name(), self.oracle(), self.solves.settings.given)

    @property
    def result(self) -> Result | None:
        """alrel's own, of the last solve."""
        return self.solves.result

    def stats(self, *_: int) -> dict[str, Any]:
        return self.solves.stats()

    def oracle(self) -> Any:
        return self.solves.program.oracle

    def get_function(self, name: str | None = None) -> Any:
        if name is not None and name not in buffers.SIGNATURES:
            raise CasadiError(f"No function {name!r}. There are {', '.join(buffers.SIGNATURES)}.")
        return list(buffers.SIGNATURES) if name is None else buffers.derived(self.oracle(), name, {})

    def has_function(self, name: str) -> bool:
        return name in buffers.SIGNATURES

    def generate_dependencies(self, name: str, options: Any = None) -> str:
        generator = casadi.CodeGenerator(name, options or {})
        for function in (self.oracle(), *map(self.get_function, buffers.SIGNATURES)):
            generator.add(function)
        return generator.generate()


def nlpsol(name: str, nlp: Any, options: Any = None) -> Solver:
    with as_casadi_errors():
        settings = settings_from(options or {})
        solver = Solver(Solves(name, Program(oracle_of(nlp, settings.expand), settings), settings))
    callback = settings.iteration_callback
    if callback is not None and not _fits(callback, solver):
        raise CasadiError("iteration_callback must take the solver's outputs, or empty inputs, and return a scalar")
    return solver


def _fits(callback: Any, solver: Solver) -> bool:
    has_counts = callback.n_in() == solver.n_out() and callback.n_out() == callback.numel_out() == 1
    return has_counts and all(callback.nnz_in(k) in (0, solver.nnz_out(k)) for k in range(solver.n_out()))
