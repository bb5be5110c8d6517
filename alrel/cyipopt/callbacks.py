"""What the errors of cyipopt's callbacks mean."""

from typing import Any

from alrel.cyipopt.exceptions import CyIpoptEvaluationError
from alrel.model.calls import VALUES, Calls
from alrel.model.domain_errors import is_domain_error
from alrel.runtime.arrays import Vector


class Callbacks(Calls):
    """As in cyipopt, but for the points at which Ipopt would not have asked: on a bound, to find the scales,
    or for a derivative where a value is undefined.
    """

    is_probing = False
    failure = ""  # of a derivative. None is asked for after that.

    def __call__(self, name: str, x: Vector, *arguments: Any) -> Any:
        return None if self.failure and name not in VALUES else super().__call__(name, x, *arguments)

    def means_undefined(self, error: Exception, name: str, x: Vector) -> bool:
        lower, upper = self.functions.lower, self.functions.upper
        is_on_bound = bool((((x == lower) | (x == upper)) & (lower < upper)).any())
        if not isinstance(error, CyIpoptEvaluationError):
            return is_domain_error(error) and (is_on_bound or self.is_probing)
        if name not in VALUES and not is_on_bound and self.is_defined(x):
            self.failure = f"The callback {name} raised {error!r}."
        return True
