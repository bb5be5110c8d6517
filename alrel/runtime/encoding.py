"""Turns the bytes of a text file into text."""


def decode(content: bytes, errors: str) -> str:
    """Reads UTF-8, or the UTF-16 that a byte order mark announces. Every kind of line break becomes a newline.

    `errors` is as for `bytes.decode`. No code page is guessed, since a few names are too little to tell one by.
    """
    import webencodings  # start-up time

    text: str = webencodings.decode(content, "utf-8", errors)[0]
    return text.replace("\r\n", "\n").replace("\r", "\n")
