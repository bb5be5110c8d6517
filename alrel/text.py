"""Decodes text files as editors save them, and shortens lists of names."""

import codecs
from collections.abc import Sequence

FEW = 5  # names in one line of a message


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
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
