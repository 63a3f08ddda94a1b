"""The suites. Each has a `LIMIT` in seconds, `rows(options)` that runs it, and `table(rows)`."""

from importlib import import_module

NAMES = (
    "quick", "real", "loose", "large", "scaling", "factors", "netlib", "conflicts", "maros", "qps",
    "cones", "steps", "games", "endgames", "batches", "layers", "small", "smooth", "cutest",
    "transport", "ranks", "reading", "gpu", "emulated", "paper",
)  # fmt: skip


def suite(name):
    return import_module(f"{__name__}.{name}")
