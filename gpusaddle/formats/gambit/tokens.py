"""What Gambit's two formats share: their tokens, their header and the constant-sum test."""

import re
from collections.abc import Iterator

from ...errors import InputError, quoted
from ..text import Source

# Commas only separate. A string may hold escapes, and may run on over several lines.
GAMBIT_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}]|[^\s{}",]+|"', re.S)
CLOSING = re.compile(r'(?:[^"\\]|\\.)*+"', re.S)


class Tokens:
    def __init__(self, source: Source) -> None:
        self.source, self.line, self._stream = source, 1, self._scan()
        self._ahead = next(self._stream, None)

    def _scan(self) -> Iterator[tuple[int, str]]:
        lines = self.source.lines()
        for number, line in lines:
            position = 0
            while found := GAMBIT_TOKEN.search(line, position):
                token, position = found[0], found.end()
                if token == '"':
                    parts, first = [line[found.start() :]], number
                    for number, line in lines:  # noqa: B007
                        if rest := CLOSING.match(line):
                            break
                        parts.append(line)
                    else:
                        raise self.source.error(first, "a quoted string is never closed")
                    token, position = "\n".join([*parts, rest[0]]), rest.end()
                yield number, token

    def error(self, cause: str) -> InputError:
        return self.source.error(self.line, cause)

    def peek(self) -> str:
        return self._ahead[1] if self._ahead else ""

    def take(self, wanted: str) -> str:
        if self._ahead is None:
            raise self.error(f"the file ends where {wanted} should follow: it may be cut off")
        (self.line, token), self._ahead = self._ahead, next(self._stream, None)
        return token

    def expect(self, mark: str) -> None:
        if (token := self.take(repr(mark))) != mark:
            raise self.error(f"expected {mark!r}, not {quoted(token)}")

    def has_string(self) -> bool:
        return self.peek().startswith('"')

    def string(self, wanted: str) -> str:
        token = self.take(wanted)
        if not token.startswith('"'):
            raise self.error(f"expected {wanted} in double quotes, not {quoted(token)}")
        return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if "\\" in token else token[1:-1]

    def count(self, wanted: str) -> int:
        token = self.take(wanted)
        if not (token.isascii() and token.isdigit() and len(token) < 19):
            raise self.error(f"expected {wanted}, a whole number, not {quoted(token)}")
        return int(token)

    def number(self, wanted: str) -> float:
        token = self.take(wanted)
        top, slash, bottom = token.partition("/")
        value = self.source.number(self.line, top if top else token)
        if not slash:
            return value
        divisor = self.source.number(self.line, bottom or token)
        if not divisor or abs(value / divisor) == float("inf"):
            raise self.error(f"{quoted(token)} is not a finite number")
        return value / divisor

    def items(self) -> Iterator[None]:
        """Yields before each item of a list in braces."""
        self.expect("{")
        while self.peek() != "}":
            yield
        self.expect("}")

    def payoffs(self) -> tuple[float, float]:
        """A pair in braces, perhaps after the outcome's name."""
        values: list[float] = []
        for position, _ in enumerate(self.items()):
            if not position and self.has_string():
                self.string("a name")
            else:
                values.append(self.number("a payoff"))
        if len(values) != 2:
            hint = "; a decimal comma is not allowed" if len(values) > 2 else ""
            raise self.error(f"an outcome needs two payoffs, not {len(values)}{hint}")
        return values[0], values[1]

    def header(self, magic: str, version: str) -> tuple[str, str]:
        """Reads up to the players' names, and returns those."""
        found = [self.take("the header").upper() for _ in range(3)]
        if found[:2] != [magic, version] or found[2] not in ("R", "D"):
            raise self.error(f"the file must start with '{magic} {version} R'")
        self.string("the title")
        players = [self.string("a player's name") for _ in self.items()]
        if len(players) != 2:
            count = {1: "one player", 3: "three players"}.get(n := len(players), f"{n} players")
            raise self.error(f"the game has {count}; gpusaddle solves two-player games only")
        return players[0], players[1]

    def finish(self) -> None:
        if self.peek():
            token = self.take("")
            raise self.error(f"{quoted(token)} follows the end of the game")


class ConstantSum:
    """Checks that every play pays the two players the same total, to the rounding of its terms."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._low, self._high = tokens, -float("inf"), float("inf")
        self._first: float | None = None

    def check(self, total: float, size: float) -> None:
        slack = 1e-13 * size
        self._low, self._high = max(self._low, total - slack), min(self._high, total + slack)
        self._first = total if self._first is None else self._first
        if not self._low <= self._high:
            raise self._tokens.error(
                f"the payoffs add up to {total:.15g} here and to {self._first:.15g} elsewhere: "
                "this is a general-sum game, and gpusaddle solves constant-sum games only"
            )
