"""Options written as text: `name value` or `name=value`, in a file or an environment variable."""

import re

from alrel.errors import OptionError
from alrel.text import decode

_WORD = re.compile(r""" "[^"]*" | '[^']*' | “[^”]*” | \#.* | = | [^\s=]+ """, re.VERBOSE)


def unquote(text: str) -> str:
    return text[1:-1] if len(text) >= 2 and text[0] + text[-1] in ('""', "''", "“”") else text


def parse_options(text: str, source: str) -> dict[str, str]:
    words = [word for word in _WORD.findall(text) if word != "=" and not word.startswith("#")]
    if len(words) % 2:
        raise OptionError(f"{source}: every option needs one value, and {words[-1]!r} is left over")
    return {unquote(name): unquote(value) for name, value in zip(words[::2], words[1::2])}


def read_option_file(path: str) -> dict[str, str]:
    try:
        with open(path, "rb") as file:
            lines = decode(file.read()).split("\n")
    except OSError as error:
        raise OptionError(f"cannot read the option file {path}: {error.strerror}") from None
    options: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        options |= parse_options(line, f"{path}, line {number}")
    return options
