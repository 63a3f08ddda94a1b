"""From a path to lines of text: the one place that knows compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import IO, Any

from ..errors import InputError, InputWarning, printable, quoted
from .limits import Limits

CHUNK_BYTES = 1 << 18
FREE_EXPANSION = 1 << 26  # bytes that any compressed file may expand to
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
OTHER_ARCHIVES = {b"PK\x03\x04": "a zip archive or a spreadsheet", b"\x28\xb5\x2f\xfd": "zstd data"}
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|[+-]?inf(inity)?", re.I | re.A)


class LineError(InputError):
    """An `InputError` that remembers how far the reader got."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class Source:
    """A file that can be read, in bounded pieces, as often as a reader needs."""

    def __init__(self, name: str, raw: IO[bytes], limits: Limits, encoding: str | None) -> None:
        self.name, self.limits, self._raw, self._encoding = printable(name), limits, raw, encoding
        self._stored_size = raw.seek(0, os.SEEK_END)
        self.warnings: dict[str, str] = {}

    def error(self, line: int | None, cause: str) -> LineError:
        where = self.name if line is None else f"{self.name}, line {line}"
        return LineError(f"{where}: {cause}", line or 0)

    def warn(self, kind: str, message: str) -> None:
        """Note one warning of each kind; they are issued if the file is read to its end."""
        self.warnings.setdefault(kind, f"{self.name}: {message}")

    def issue_warnings(self) -> None:
        for message in self.warnings.values():
            warnings.warn(message, InputWarning, stacklevel=3)

    def chunks(self) -> Iterator[bytes]:
        self._raw.seek(0)
        head = self._raw.read(8)
        self._raw.seek(0)
        for magic, kind in OTHER_ARCHIVES.items():
            if head.startswith(magic):
                raise self.error(None, f"this is {kind}; unpack it, or save it as plain text")
        opener = next((f for magic, f in COMPRESSIONS.items() if head.startswith(magic)), None)
        stream, total = opener(self._raw) if opener else self._raw, 0
        try:
            while chunk := stream.read(CHUNK_BYTES):
                total += len(chunk)
                self._check_size(total)
                yield chunk
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(None, f"the file is damaged or cut off ({error})") from None

    def _check_size(self, total: int) -> None:
        limits = self.limits
        if max(total, self._stored_size) > limits.size:
            raise self.error(None, f"it holds more than {limits.size} bytes (the limit `size`)")
        if total > max(FREE_EXPANSION, limits.expansion * self._stored_size):
            cause = f"it expands more than {limits.expansion}-fold (the limit `expansion`)"
            raise self.error(None, cause)

    def _pieces(self) -> Iterator[str]:
        """Decoded text in which every line ends in a newline alone."""
        chunks = self.chunks()
        head = next(chunks, b"")
        encoding = self._encoding or _detect(head)
        # Bytes that are not UTF-8 come through as surrogates, and `_legacy` reads them.
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
        try:
            for chunk in chain([head], chunks, [b""]):
                text = newlines.decode(chunk, final=not chunk)
                yield (text if text.isascii() else self._legacy(text)).replace("\x1a", "")
        except UnicodeError as error:
            raise self.error(None, f"it is not valid {encoding} text ({error})") from None

    def _legacy(self, text: str) -> str:
        def decode(match: re.Match[str]) -> str:
            self.warn("encoding", "it is not UTF-8, so its names were read as Windows-1252; "
                      "name another code page with `encoding`")  # fmt: skip
            byte = ord(match[0]) - 0xDC00
            return bytes([byte]).decode("cp1252", "ignore") or chr(byte)

        return re.sub("[\udc80-\udcff]", decode, text).replace("\ufeff", "")

    def blocks(self) -> Iterator[list[str]]:
        """The lines, a few thousand at a time."""
        open_line: list[str] = []
        length, number, longest = 0, 1, self.limits.line_length
        for text in self._pieces():
            if "\0" in text:
                at = number + text.count("\n", 0, text.index("\0"))
                raise self.error(at, "a NUL character: this is not a text file")
            lines = text.split("\n")
            length += len(lines[0])
            if length > longest or (len(text) > longest and max(map(len, lines)) > longest):
                at = 0 if length > longest else [len(s) > longest for s in lines].index(True)
                cause = f"longer than {longest} characters (the limit `line_length`)"
                raise self.error(number + at, cause)
            open_line.append(lines[0])
            if len(lines) > 1:
                lines[0], open_line = "".join(open_line), [lines.pop()]
                length, number = len(open_line[0]), number + len(lines)
                yield lines
        if length:
            yield ["".join(open_line)]

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number."""
        return enumerate(chain.from_iterable(self.blocks()), 1)

    def number(self, line: int, word: str, *, infinite: bool = False) -> float:
        """A decimal number, Fortran's 1.5D+1 included."""
        word = word.replace("\N{MINUS SIGN}", "-")
        if not DECIMAL.fullmatch(word):
            comma = DECIMAL.fullmatch(word.replace(",", "", 9))
            hint = "; write a decimal point, and no commas" if comma else ""
            raise self.error(line, f"{quoted(word)} is not a number{hint}")
        value = float(word.lower().replace("d", "e"))
        if math.isinf(value) and not infinite:
            raise self.error(line, f"{quoted(word)} is infinite, which only a bound may be")
        return value


def _detect(head: bytes) -> str:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:512]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


@contextmanager
def opened(
    path: Any, limits: Limits | None = None, encoding: str | None = None
) -> Iterator[Source]:
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}")
    name = os.fsdecode(path)
    with ExitStack() as stack:
        try:
            if encoding is not None:
                "".encode(encoding)
                encoding = codecs.lookup(encoding).name
            raw: IO[bytes] = stack.enter_context(open(path, "rb"))
            if not raw.seekable():  # a pipe
                pipe, raw = raw, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, raw)
        except LookupError:
            raise InputError(f"encoding {encoding!r} is not a known text encoding") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"{printable(name)}: cannot open the file: {cause}") from None
        yield Source(name, raw, limits or Limits(), encoding)
