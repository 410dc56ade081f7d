"""Users' names and labels within our own text."""


def printable(text: str) -> str:
    r"""Return ``text`` as one line, with line breaks and control characters escaped, as ``\n``."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
