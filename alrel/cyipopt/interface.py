"""cyipopt.Problem."""

import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np

from alrel.cyipopt.exceptions import BadOption, as_bad_option
from alrel.cyipopt.run import Info, Run, as_text, checked_options, make_info
from alrel.cyipopt.statuses import INVALID_NUMBER, INVALID_OPTION
from alrel.errors import ModelError
from alrel.model.calls import as_vector, blame
from alrel.model.functions import Functions
from alrel.model.matrices import Structure, WrongCount, dense_structure
from alrel.model.problem import Scales
from alrel.options.declared import DECLARED, Options, canonical_name, check_option
from alrel.runtime.arrays import Vector

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure",
             "intermediate")  # fmt: skip


class Problem:
    """cyipopt's problem: minimize `objective(x)` subject to `cl <= constraints(x) <= cu` and `lb <= x <= ub`.

    `objective(x)` and `gradient(x)` are needed, and with constraints `constraints(x)` and `jacobian(x)`. `hessian(x,
    lagrange, obj_factor)` is optional. These two return the values at the rows and columns that
    `jacobianstructure()` and `hessianstructure()` give; without those, of the whole Jacobian and the whole lower
    triangle, row by row. `intermediate` sees each iteration, and stops the solve by returning False.

    Args:
        n: The number of variables.
        m: The number of constraints.
        problem_obj: Has the callbacks. Without it, they are a subclass's own.
        lb: The variables' lower bounds.
        ub: Their upper bounds.
        cl: The constraints' lower bounds.
        cu: Their upper bounds.

    Raises:
        TypeError: n or m is no count.
        ModelError: A callback or the constraints' bounds are missing, or a bound has the wrong length.
    """

    # Subclasses choose their own attributes, so these have mangled names.
    __run: Run | None = None
    __callbacks: dict[str, Any] = {}
    __shape: tuple[int, int]
    __bounds: tuple[Vector, Vector]
    __constraint_bounds: tuple[Vector, Vector]
    __scales: Scales

    def __init__(
        self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None, cl: Any = None, cu: Any = None
    ) -> None:
        if not isinstance(n, Integral) or n < 1:
            raise TypeError("n must be a positive integer")
        if not isinstance(m, Integral) or m < 0:
            raise TypeError("m must be zero or a positive integer")
        if m and cl is None and cu is None:
            raise ModelError("constraints need cl or cu")
        cl, cu = (cl, cu) if m else (None, None)  # callers give dummies
        self.__bounds = as_vector(lb, n, "lb", -np.inf, False), as_vector(ub, n, "ub", np.inf, False)
        self.__constraint_bounds = as_vector(cl, m, "cl", -np.inf, False), as_vector(cu, m, "cu", np.inf, False)
        owner = self if problem_obj is None else problem_obj
        self.__callbacks = {name: getattr(owner, name, None) for name in CALLBACKS}
        for name in ("objective", "gradient", *(("constraints", "jacobian") if m else ())):
            if not callable(self.__callbacks[name]):
                raise ModelError(f"the callback {name} must be defined")
        self.__shape, self.__scales = (int(m), int(n)), Scales(1.0, np.ones(m))
        self.__options: dict[str, Any] = {}

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Sets an option of alrel's or of Ipopt's. An unknown name or a bad value raises `TypeError`.

        Parameters
        ----------
        keyword : str
            The option's name.
        val : str, int or float
            Its value.
        """
        name, value = as_text(keyword), as_text(val)
        kind = DECLARED[canonical_name(name)].kind if canonical_name(name) in DECLARED else None
        if not isinstance(value, Real if kind in (int, float) else Real | str):
            raise BadOption(f"option {name} cannot be {value!r}, which is of the wrong type")
        with as_bad_option():
            check_option(name, value)
        self.__options[canonical_name(name)] = value

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        """Sets the factors for nlp_scaling_method=user-scaling. A negative one on the objective maximizes it.

        Parameters
        ----------
        obj_scaling : float
            The objective's factor.
        x_scaling : array-like, shape(n, ), or None
            The variables' factors.
        g_scaling : array-like, shape(m, ), or None
            The constraints' factors.
        """
        m, n = self.__shape
        constraints = as_vector(g_scaling, m, "g_scaling", 1.0, False)
        variables = as_vector(x_scaling, n, "x_scaling", 1.0, False)
        self.__scales = Scales(float(obj_scaling), constraints, variables)

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Vector, Info]:
        """Returns the solution, and a dictionary with its multipliers and its status.

        Parameters
        ----------
        x : array-like, shape(n, )
            The start.
        lagrange : array-like, shape(m, )
            The constraints' multipliers, for warm_start_init_point=yes.
        zl, zu : array-like, shape(n, )
            Those of the lower and of the upper bounds.

        Returns
        -------
        x : ndarray, shape(n, )
            The solution.
        info : dict
            x, g, obj_val, mult_g, mult_x_L, mult_x_U, status and status_msg. `info.alrel` is the `Result`.

        Raises
        ------
        ModelError
            A callback returns the wrong shape. An exception in a callback is raised as it is.
        """
        if not self.__callbacks:
            raise RuntimeError("this Problem is closed, or its __init__ was not called")
        options, (m, n) = self._alrel_options(), self.__shape
        functions = self.__functions(as_vector(x, n, "x0", np.nan, False), lagrange, zl, zu)
        try:
            self.__add_hessian(functions, options)
        except ModelError as error:
            return _refused(error, INVALID_OPTION, functions.x0, m)
        run = Run(functions, options, self.__callbacks["intermediate"])
        if options.nlp_scaling_method == "user-scaling":
            run.problem.given_scales = _usable(self.__scales)._replace(objective=abs(self.__scales.objective))
            options.obj_scaling_factor *= np.sign(self.__scales.objective)
        outer, self.__run = self.__run, run
        try:
            info = run.solve()
        except WrongCount as error:
            if error.structure is not functions.hessian_structure:
                raise
            return _refused(error, INVALID_NUMBER, functions.x0, m)
        finally:
            self.__run = outer
        return info["x"], info

    def _alrel_options(self) -> Options:
        return checked_options(self.__options)

    def __functions(self, start: Vector, lagrange: Any, zl: Any, zu: Any) -> Functions:
        (m, n), given = self.__shape, self.__callbacks
        multipliers = [
            None if each is None or not np.size(each) else sign * as_vector(each, size, name, 0.0, False)
            for each, size, name, sign in ((lagrange, m, "lagrange", -1), (zl, n, "zl", 1), (zu, n, "zu", -1))
        ]
        functions = Functions(
            given["objective"], start, gradient=given["gradient"], lower=self.__bounds[0], upper=self.__bounds[1],
            duals=multipliers[0], lower_duals=multipliers[1], upper_duals=multipliers[2],
        )  # fmt: skip
        if m:
            functions.constraints, functions.jacobian = given["constraints"], lambda x: _flat(given["jacobian"](x))
            functions.constraint_lower, functions.constraint_upper = self.__constraint_bounds
            functions.jacobian_structure = self.__structure("jacobian", (m, n))
        return functions

    def __add_hessian(self, functions: Functions, options: Options) -> None:
        """An empty structure stands for no Hessian."""
        n, hessian = self.__shape[1], self.__callbacks["hessian"]
        if hessian and options.hessian_approximation == "exact":
            structure = self.__structure("hessian", (n, n))
            if structure.count:
                functions.hessian_structure = structure
                functions.hessian = lambda x, objective_weight, weights: _flat(hessian(x, weights, objective_weight))

    def __structure(self, function: str, shape: tuple[int, int]) -> Structure:
        if not (callback := self.__callbacks[name := f"{function}structure"]):
            return dense_structure(function, *shape)
        try:
            given = callback()
        except Exception as error:
            blame(error, name)
            raise
        return Structure(name, given, shape, lower_only=function == "hessian")

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """For `intermediate` to call.

        Args:
            scaled: Whether the factors of `set_problem_scaling` are applied.

        Returns:
            A dictionary with x, mult_x_L, mult_x_U, g and mult_g.

        Raises:
            RuntimeError: No solve is under way.
        """
        run = self.__running("get_current_iterate")
        return run.iterate(scaled) if run.current else None

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """For `intermediate` to call.

        Args:
            scaled: Whether the factors of `set_problem_scaling` are applied.

        Returns:
            A dictionary with x_L_violation, x_U_violation, compl_x_L, compl_x_U, grad_lag_x, g_violation and
                compl_g.

        Raises:
            RuntimeError: No solve is under way.
        """
        run = self.__running("get_current_violations")
        return run.violations(scaled) if run.current else None

    def __running(self, caller: str) -> Run:
        if self.__run is None:
            raise RuntimeError(f"{caller} can only be called during a call to solve")
        return self.__run

    def close(self) -> None:
        """Lets go of the callbacks."""
        self.__callbacks = {}


def set_logging_level(level: int | None = None) -> None:
    """Does nothing: what cyipopt logs is raised or warned of here.

    Args:
        level: Is ignored.
    """


def _flat(values: Any) -> Any:
    """In whatever shape, they are in the structure's order."""
    return values if values is None or hasattr(values, "tocoo") else np.ravel(values)


def _usable(scales: Scales) -> Scales:
    for name, factors in zip(("obj_scaling", "g_scaling", "x_scaling"), scales):
        if factors is not None and not np.all(np.isfinite(factors) & (factors != 0)):
            raise ModelError(f"{name} must be finite and not zero")
    return scales


def _refused(error: ModelError, status: int, start: Vector, m: int) -> tuple[Vector, Info]:
    """cyipopt tells of a bad Hessian by a status, which says nothing of the cause."""
    warnings.warn(str(error), RuntimeWarning, stacklevel=3)
    n = len(start)
    return start, make_info(status, start, np.nan, np.zeros(m), (np.zeros(m), np.zeros(n), np.zeros(n)))
