"""Writes options.md from the declarations: python docs/make_options.py."""

import re
from pathlib import Path

from alrel.options.declared import DECLARED, Option

OPENING = """\
# Options

<!-- make_options.py writes this page. -->

Every front end takes the same options. Names and word values ignore case. A misspelt name is an error that
suggests the nearest one. [Coming from Ipopt](ipopt.md) says what becomes of Ipopt's other options, and
[The algorithm](algorithm.md) and [The papers](papers.md) explain the methods.

An option file has one `name value` or `name=value` on each line, `#` comments, and quotes around a value with
spaces. Its options override all others.

| Option | Default | Takes | Meaning |
|---|---|---|---|
"""


def row(name: str, option: Option) -> str:
    default = option.shown_default().replace("not set", "")
    return f"| `{name}` | {default} | {re.sub('^an? ', '', option.allowed())} | {option.help} |\n"


def page() -> str:
    return OPENING + "".join(row(name, option) for name, option in DECLARED.items())


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(page(), encoding="utf-8")
