"""The exceptions and warnings that users see."""


class InputError(ValueError):
    """Bad input. The message names the argument, or the file and line, and the cause."""


class InputTypeError(InputError, TypeError):
    """Something that is not numbers where numbers belong."""


class InputWarning(UserWarning):
    """The input was understood, but perhaps not as its author meant it."""


def printable(text: object) -> str:
    """Escape control characters, so that text from a file cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def quoted(text: str, longest: int = 60) -> str:
    """A piece of a user's file, fit for an error message."""
    return repr(text if len(text) <= longest else text[:longest] + "...")
