"""Decodes text files as editors save them, and shortens lists of names."""

import codecs
from collections.abc import Callable, Sequence
from typing import Any

FEW, MANY = 5, 8  # names within a line of a message, and in a line of their own


def is_utf16(content: bytes) -> bool:
    return content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def decode(content: bytes) -> str:
    """UTF-8 or UTF-16, or else the Western code page. Every kind of line break becomes a newline."""
    try:
        text = content.decode("utf-16", "replace") if is_utf16(content) else content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def first_few(names: Sequence[str], most: int = FEW) -> str:
    return first_named(names, str, most)


def first_named(things: Any, name: Callable[[Any], str], most: int = MANY) -> str:
    """Names are slow to build, so only those that are shown are asked for."""
    return ", ".join(map(name, things[:most])) + f" and {len(things) - most} more" * (len(things) > most)
