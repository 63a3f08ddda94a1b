"""The command line. Exit codes: 0 for a proved answer, 1 for no conclusion, 2 for bad input."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, printable
from .arguments import parser
from .commands import COMMANDS, launcher


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name need not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(argv)

    def complain(kind: str, message: object) -> None:
        if launcher().rank == 0:
            print(f"gpusaddle: {kind}: {printable(message)}", file=sys.stderr)

    def warn(message: Any, *_: Any, **__: Any) -> None:
        complain("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = warn
            code = COMMANDS[options.command](options)
            sys.stdout.flush()
            return code
    except InputError as error:
        complain("error", error)
        return 2
    except MemoryError as error:
        complain("error", str(error) or "out of memory")
    except KeyboardInterrupt:
        complain("error", "interrupted")
    except BrokenPipeError:  # the reader has gone, and Python's last flush must not say so again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 1
