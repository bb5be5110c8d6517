"""Shortens lists of names."""

from collections.abc import Callable, Sequence
from typing import Any

FEW, MANY = 5, 8  # names within a line of a message, and in a line of their own


def first_few(names: Sequence[str], most: int = FEW) -> str:
    return first_named(names, str, most)


def first_named(things: Any, name: Callable[[Any], str], most: int = MANY) -> str:
    """Names are slow to build, so only those that are shown are asked for."""
    return ", ".join(map(name, things[:most])) + f" and {len(things) - most} more" * (len(things) > most)
