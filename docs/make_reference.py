"""Writes reference.md from the docstrings of the public names: python docs/make_reference.py."""

import dataclasses
import enum
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import docstring_parser

import alrel
import alrel.cyipopt
import pyomo_alrel
from alrel import result
from alrel.sensitivity.questions import Sensitivities
from alrel.sensitivity.tables import Table
from pyomo_alrel.solvers.legacy import LegacyAlrel

OPENING = """\
# Reference

<!-- make_reference.py writes this page from the docstrings. -->

These are the [public names](python.md#the-public-surface). The [options](options.md) have a page of their own.
"""
RECORDS = "Residuals Counts Times Iteration Finding Repair Change Conflict Bound Iis"
WITH_METHODS = (alrel.Result, alrel.Persistent, Sensitivities, Table, alrel.cyipopt.Problem)


def sections() -> dict[str, dict[str, Any]]:
    def of(package: Any) -> dict[str, Any]:
        members = {f"{package.__name__}.{name}": getattr(package, name) for name in package.__all__}
        return {name: members[name] for name in sorted(members, key=str.lower) if callable(members[name])}

    returned = {name: getattr(result, name) for name in RECORDS.split()}
    return {
        "For Pyomo": {'SolverFactory("alrel").solve': LegacyAlrel.solve} | of(pyomo_alrel),
        "For Python": of(alrel),
        "Returned objects": returned | {"Sensitivities": Sensitivities, "Table": Table},
        "In the place of cyipopt": of(alrel.cyipopt),
    }


def entry(name: str, member: Any, level: int = 3) -> Iterator[str]:
    """Its paragraphs. A parameter or a field without a description is an error."""
    parsed = docstring_parser.parse(member.__doc__ or "")
    described = {each.strip(" *") for parameter in parsed.params for each in parameter.arg_name.split(",")}
    if missing := [each for each in parts(member) if each not in described] + ["itself"] * (not parsed.description):
        raise ValueError(f"the docstring of {name} does not describe {', '.join(missing)}")
    yield f"{'#' * level} `{name}`"
    if signature := signature_of(member):
        yield "\n".join(["```text", *textwrap.wrap(name + signature, 100, subsequent_indent="    "), "```"])
    yield from map(flowing, (parsed.description or "").strip().split("\n\n"))
    if parsed.params:
        rows = (f"| `{each.arg_name}` | {flowing(each.description)} |" for each in parsed.params)
        yield "\n".join([f"| {'Parameter' if signature else 'Member'} | Meaning |", "|---|---|", *rows])
    for returned in parsed.many_returns:
        label = f"Returns `{returned.return_name}`" if returned.return_name else "Returns"
        yield f"**{label}:** {flowing(returned.description)}"
    yield from (f"**Raises `{each.type_name}`:** {flowing(each.description)}" for each in parsed.raises)
    for method, each in vars(member).items() if member in WITH_METHODS else ():
        if not method.startswith("_") and (inspect.isfunction(each) or isinstance(each, property)) and each.__doc__:
            yield from entry(f"{member.__name__}.{method}", each, level + 1)


def is_called(member: Any) -> bool:
    """By users, as opposed to being returned or raised."""
    is_returned = inspect.getmodule(member) is result and inspect.isclass(member) or member in (Sensitivities, Table)
    is_raised = inspect.isclass(member) and issubclass(member, Exception)
    return callable(member) and not (is_returned or is_raised)


def parts(member: Any) -> list[str]:
    if is_called(member):
        return [name for name in inspect.signature(member).parameters if name != "self"]
    if isinstance(member, enum.EnumType):
        return list(member.__members__)
    fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
    return [*getattr(member, "_fields", ()), *(each.name for each in fields)]


def signature_of(member: Any) -> str:
    if not is_called(member):
        return ""
    parameters = inspect.signature(member).parameters
    return str(
        inspect.Signature([parameters[name].replace(annotation=inspect.Parameter.empty) for name in parts(member)])
    )


def flowing(text: str | None) -> str:
    return re.sub(r"\s+", " ", text or "").strip()


def page() -> str:
    paragraphs = [OPENING.rstrip()]
    for title, members in sections().items():
        paragraphs += [f"## {title}", *(text for name, each in members.items() for text in entry(name, each))]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
