"""alrel.Persistent: one model that is solved again and again."""

import sys
from copy import copy
from typing import Any

import numpy as np

from alrel.model.calls import as_vector
from alrel.model.functions import FunctionsProblem
from alrel.model.problem import Problem
from alrel.result import Result
from alrel.run.journal import Callback
from alrel.solver import Session, as_problem, checked_options

NO_BOUND = {"lower": -np.inf, "upper": np.inf, "constraint_lower": -np.inf, "constraint_upper": np.inf}


class Persistent:
    """A model that is solved again and again, with new data, bounds or starts.

    It keeps the ordering, the factors' memory, the multipliers and the quasi-Newton matrix from one solve to the next.
    The model's functions may return other values in each solve, as they do once you change the data that they read.

    Args:
        problem: An `alrel.Functions`, or a path to an .nl file.
        **options: Any of alrel's options, for every solve.

    Attributes:
        result: That of the last solve, or None before the first.
    """

    def __init__(self, problem: Any, **options: Any) -> None:
        self._options = options
        self._problem = as_problem(problem, checked_options(options).objno)
        self._session = Session()
        self.result: Result | None = None

    def solve(
        self,
        x0: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        constraint_lower: Any = None,
        constraint_upper: Any = None,
        duals: Any = None,
        callback: Callback | None = None,
        **options: Any,
    ) -> Result:
        """Solves the model as it is now. A bound that you give holds for later solves too; an infinite one is none.

        Args:
            x0: The start. By default it is the last solution, or before any the model's own.
            lower: The variables' lower bounds. By default these four stay as they are.
            upper: The variables' upper bounds.
            constraint_lower: The constraints' lower bounds.
            constraint_upper: The constraints' upper bounds.
            duals: The constraints' multipliers to start from, in the place of the last solution's.
            callback: As for `alrel.solve`.
            **options: Options for this solve alone. With `warm_start_init_point="no"`, no multipliers are used.

        Returns:
            A `Result`.

        Raises:
            ModelError: An argument has the wrong size, or is not a number. The model then stays as it was.
            OptionError: As for `alrel.solve`.
        """
        checked = checked_options(self._options | options)
        bounds = dict(zip(NO_BOUND, (lower, upper, constraint_lower, constraint_upper)))
        problem = self._changed(x0, bounds, duals)
        observer = (lambda x, line, _: callback(x, line)) if callback else None
        self.result = result = self._session.solve(problem, checked, [sys.stdout], observer)
        self._problem = copy(problem)
        if result.success:
            self._problem.start = result.x.copy()
            self._problem.lacks_start = None
            self._problem.start_duals = result.duals.copy()
            self._problem.start_bound_duals = result.lower_duals + result.upper_duals
        else:  # as in alrel_persistent, the next solve is a cold one
            self._problem.start_duals = self._problem.start_bound_duals = None
        return result

    def _changed(self, x0: Any, bounds: dict[str, Any], duals: Any) -> Problem:
        old = self._problem
        problem = copy(old)
        for name, given in bounds.items():
            if given is not None:
                setattr(problem, name, as_vector(given, len(getattr(old, name)), name, NO_BOUND[name]))
        if x0 is not None:
            problem.start = as_vector(x0, len(old.start), "x0", np.nan)
            problem.lacks_start = None
        if duals is not None:
            problem.start_duals = as_vector(duals, len(old.constraint_lower), "duals", 0.0)
            problem.start_bound_duals = None
        if isinstance(problem, FunctionsProblem):
            problem.forget_values()
        return problem
