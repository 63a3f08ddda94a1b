"""How large a file may claim to be. Each limit lies far above any real file."""

from dataclasses import dataclass, fields

from ..problems import validation


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What `read` refuses, so that a damaged or hostile file fails fast.

    Attributes:
        line_length: characters in one line.
        size: bytes of the file, after decompression.
        expansion: decompressed bytes for each compressed byte, once past 64 MiB.
        depth: levels of a game tree.
        entries: entries that a game declares for its payoff matrix, or a CBF file for a section.
    """

    line_length: int = 1 << 28
    size: int = 1 << 38
    expansion: int = 500
    depth: int = 1_000_000
    entries: int = 1 << 31

    def __post_init__(self) -> None:
        for field in fields(self):
            validation.count(f"limits.{field.name}", getattr(self, field.name), least=1)
