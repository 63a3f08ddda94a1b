"""Writing a file so that a reader, or a crash, sees the old one or the new one and never a part."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError, printable


def _refusal(path: Any, cause: object) -> InputError:
    return InputError(f"{printable(os.fspath(path))}: cannot write the file: {cause}")


def check_writable(path: Any) -> None:
    """Fail before a long solve rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise _refusal(path, "it is a folder")
    if not target.parent.is_dir():
        raise _refusal(path, "its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise _refusal(path, "permission denied")


@contextmanager
def replacing(path: Any) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device must stay
            with open(path, "wb") as stream:
                yield stream
            return
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise _refusal(path, error.strerror or error) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
