"""Progress on standard error: one live line on a terminal, and plain lines anywhere else."""

import sys
from typing import Any

from ..result import Record

FIRST_LINES = 40  # a barrier solve fits in these; after them, lines are spaced in time
QUIET = 2.0  # seconds without a line, after which a phase that takes no steps says that it is alive


def _waiting(phase: str, seconds: float) -> str:
    return f"{phase + ' ...':<62} {seconds:8.2f}s"


def _header(r: Record) -> str:
    if r.exploitability is not None:
        return f"{'step':>9} {'value':>16} {'exploitability':>35} {'time':>9}"
    sizes = " ".join(f"{name:>8}" for name in ("primal", "dual", "gap", "eta"))
    return f"{'step':>9} {'objective':>16} {sizes} {'time':>9}"


def _row(r: Record) -> str:
    sizes = " ".join(f"{value:8.1e}" for value in (r.primal, r.dual, r.gap, r.eta))
    sizes = sizes if r.exploitability is None else f"{r.exploitability:35.3e}"
    return f"{r.step:9d} {r.objective:16.8e} {sizes} {r.seconds:8.2f}s"


def summary(phases: dict[str, float]) -> str:
    """Where the time went."""
    total = sum(phases.values())
    lines = (f"{name:>9} {own:9.3f}s {own / total:5.0%}" for name, own in phases.items())
    return "\n".join([f"{'phase':>9} {'time':>10}", *lines])


class Silent:
    def note(self, text: str) -> None:
        """A decision and its reason."""

    def update(self, record: Record) -> None:
        """A step."""

    def wait(self, phase: str, seconds: float) -> None:
        """A moment in a phase that takes no steps."""

    def close(self) -> None:
        """The end of the solve."""


class Lines(Silent):
    def __init__(self) -> None:
        self._printed, self._next, self._heard = 0, 0.0, 0.0
        self._held: Record | None = None
        self._header = ""

    def note(self, text: str) -> None:
        self.close()
        print(text, file=sys.stderr, flush=True)

    def update(self, record: Record) -> None:
        self._held, self._heard = record, record.seconds
        if self._printed < FIRST_LINES or record.seconds >= self._next:
            self._next = record.seconds + max(1.0, record.seconds / 20)
            self.close()

    def wait(self, phase: str, seconds: float) -> None:
        if seconds >= self._heard + max(QUIET, seconds / 20):
            self._heard = seconds
            self.note(_waiting(phase, seconds))

    def close(self) -> None:
        if self._held is not None:
            before, self._header = self._header, _header(self._held)
            header = "" if self._header == before else self._header + "\n"
            print(header + _row(self._held), file=sys.stderr, flush=True)
            self._printed, self._held = self._printed + 1, None


class Terminal(Silent):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._steps: list[str] = []
        self._phase: list[str] = []
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, get_renderable=self._render, redirect_stdout=False)

    def _render(self) -> Any:
        return "\n".join(self._steps + self._phase)

    def note(self, text: str) -> None:
        self._live.console.print(text, style="dim")

    def update(self, record: Record) -> None:
        self._steps, self._phase = [_header(record), _row(record)], []
        self._live.start()

    def wait(self, phase: str, seconds: float) -> None:
        self._phase = [_waiting(phase, seconds)]
        self._live.start()

    def close(self) -> None:
        self._phase = []
        self._live.stop()


def display(verbose: bool) -> Silent:
    if not verbose:
        return Silent()
    return Terminal() if sys.stderr.isatty() else Lines()
