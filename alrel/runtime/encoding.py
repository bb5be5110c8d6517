"""Decodes text files as editors save them."""

import codecs


def is_utf16(content: bytes) -> bool:
    return content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def decode(content: bytes) -> str:
    """UTF-8 or UTF-16, or else the Western code page. Every kind of line break becomes a newline."""
    try:
        text = content.decode("utf-16", "replace") if is_utf16(content) else content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
