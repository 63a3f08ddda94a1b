"""LPs of 1 to 3.4 million nonzeros, in standard formulations, from small public data."""

from ..sources import contents, read_mps
from .flows import assignment, images, median, traffic
from .power import commitment, dispatch, expansion
from .stochastic import two_stage


def reader(data):
    """What gives the text of a source, by its name."""
    return lambda name: contents(data / "large" / "sources" / f"{name}.xz").decode("latin-1")


def builders(data):
    """What builds each LP at a scale, by its name.

    The scale multiplies the scenarios, origins, hours or pairs, and so the nonzeros. Only ssn grows
    without end; the others end where their data does, and pds-100 has one size.
    """
    text = reader(data)

    def stochastic(name, scale):
        core, time, stoch = (text(f"{name}.{part}") for part in ("cor", "tim", "sto"))
        return two_stage(read_mps(core.encode("latin-1")), time, stoch, round(1000 * scale))

    return {
        "storm": lambda s=1: stochastic("storm", s),
        "ssn": lambda s=1: stochastic("ssn", s),
        "ferc-commitment": lambda s=1: commitment(text("ferc-2015-09-01.json"), round(48 * s)),
        "rts-expansion": lambda s=1: expansion(text, round(2196 * s)),
        "rte-dispatch": lambda s=1: dispatch(
            text("case6515_rte.m"), text("rts-load.csv"), round(48 * s)
        ),
        "dotmark": lambda s=1: images(
            text("dotmark-1001.csv"), text("dotmark-1002.csv"), round(32 * s**0.25)
        ),
        "pr1002-median": lambda s=1: median(text("pr1002.tsp"), round(1002 * s**0.5)),
        "pds-100": lambda s=1: read_mps(contents(data / "large" / "sources" / "pds-100.mps.bz2")),
        "tho30": lambda s=1: assignment(text("tho30.txt"), round(30 * s**0.25)),
        "chicago": lambda s=1: traffic(text("chicago.net"), text("chicago.trips"), round(387 * s)),
    }
