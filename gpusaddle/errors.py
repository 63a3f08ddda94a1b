"""The exceptions and warnings that users see."""

from collections.abc import Iterator
from contextlib import contextmanager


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


def first_line(error: Exception) -> str:
    """Of another library's error, to stand inside a message of ours."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def refuse_integers(remedy: str) -> str:
    cause = "the model has integer variables, and gpusaddle has no branching"
    return f"{cause}; {remedy} solves the relaxation"


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around the import of an optional package."""
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f"{error}: install the extra `{extra}`, as in pip install 'gpusaddle[{extra}]'"
        raise ModuleNotFoundError(advice, name=error.name) from None
