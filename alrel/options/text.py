"""Options written as text: `name value` or `name=value`, in a file or an environment variable."""

import re
from collections.abc import Collection

from alrel.errors import OptionError
from alrel.runtime.encoding import decode

_WORD = re.compile(r""" "[^"]*" | '[^']*' | “[^”]*” | \#.* | = | [^\s=]+ """, re.VERBOSE)


def unquote(text: str) -> str:
    return text[1:-1] if len(text) >= 2 and text[0] + text[-1] in ('""', "''", "“”") else text


def option_pairs(text: str, source: str, bare: Collection[str] = ()) -> list[tuple[str, str]]:
    """As in Ipopt, a line break counts as a space. The `bare` names take no value."""
    words = (word for word in _WORD.finditer(text) if word[0] != "=" and not word[0].startswith("#"))
    pairs = []
    for word in words:
        name = unquote(word[0])
        if name.lower() in bare:
            pairs.append((name, ""))
        elif value := next(words, None):
            pairs.append((name, unquote(value[0])))
        else:
            line = f", line {text.count(chr(10), 0, word.start()) + 1}" * ("\n" in text)
            raise OptionError(f"{source}{line}: every option needs one value, and {name!r} is left over")
    return pairs


def read_option_file(path: str) -> list[tuple[str, str]]:
    """A comment may be in any encoding."""
    try:
        with open(path, "rb") as file:
            pairs = option_pairs(decode(file.read(), "replace"), path)
    except OSError as error:
        raise OptionError(f"cannot read the option file {path}: {error.strerror}") from None
    for setting in map(" ".join, pairs):
        if "\N{REPLACEMENT CHARACTER}" in setting:
            raise OptionError(f"{path}: {setting!r} is not UTF-8; save the file in that encoding")
    return pairs
