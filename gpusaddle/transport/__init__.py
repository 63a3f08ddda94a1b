"""Adversarial optimal transport between samples, for the squared distance."""

from .fitting import fit
from .maps import TransportMap, load

__all__ = ["TransportMap", "fit", "load"]
