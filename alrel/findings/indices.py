"""Splits a name such as unit[2].flow[a,3] into its component and its indices."""

import re

_BRACKETS = re.compile(r"""\[((?:'[^']*'|"[^"]*"|[^\]])*)\]""")
_INDEX = re.compile(r"""(?:'[^']*'|"[^"]*"|[^,])+""")


def component_of(name: str) -> str:
    """Returns the name with a star for its indices, and for those of its blocks."""
    return _BRACKETS.sub("[*]", name)


def indices_of(name: str) -> list[str]:
    return [each for inside in _BRACKETS.findall(name) for each in _INDEX.findall(inside)]
