"""`cached`, an attribute that is computed at its first use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached  # noqa: F401
else:

    class cached:  # noqa: N801  (a decorator)
        """Before Python 3.12, functools.cached_property takes one lock for all instances, so threads would wait."""

        def __init__(self, compute):
            self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = vars(instance)[self.name] = self.compute(instance)
            return value
