"""Progress on standard error: one live line on a terminal, and plain lines anywhere else."""

import sys
from typing import Any

from ..result import Record

HEADER = (
    f"{'step':>9} {'objective':>16} {'primal':>8} {'dual':>8} {'gap':>8} {'eta':>8} {'time':>9}"
)
FIRST_LINES = 40  # a barrier solve fits in these; after them, lines are spaced in time


def _row(r: Record) -> str:
    sizes = " ".join(f"{value:8.1e}" for value in (r.primal, r.dual, r.gap, r.eta))
    return f"{r.step:9d} {r.objective:16.8e} {sizes} {r.seconds:8.2f}s"


class Silent:
    def note(self, text: str) -> None:
        """A decision and its reason."""

    def update(self, record: Record) -> None:
        """A step."""

    def close(self) -> None:
        """The end of the solve."""


class Lines(Silent):
    def __init__(self) -> None:
        self._printed, self._next = 0, 0.0
        self._held: Record | None = None

    def note(self, text: str) -> None:
        self.close()
        print(text, file=sys.stderr, flush=True)

    def update(self, record: Record) -> None:
        self._held = record
        if self._printed < FIRST_LINES or record.seconds >= self._next:
            self._next = record.seconds + max(1.0, record.seconds / 20)
            self.close()

    def close(self) -> None:
        if self._held is not None:
            header = "" if self._printed else HEADER + "\n"
            print(header + _row(self._held), file=sys.stderr, flush=True)
            self._printed, self._held = self._printed + 1, None


class Terminal(Silent):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._last: Record | None = None
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, get_renderable=self._render, redirect_stdout=False)

    def _render(self) -> Any:
        return "" if self._last is None else f"{HEADER}\n{_row(self._last)}"

    def note(self, text: str) -> None:
        self._live.console.print(text, style="dim")

    def update(self, record: Record) -> None:
        self._last = record
        self._live.start()

    def close(self) -> None:
        self._live.stop()


def display(verbose: bool) -> Silent:
    if not verbose:
        return Silent()
    return Terminal() if sys.stderr.isatty() else Lines()
