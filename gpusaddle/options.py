"""Tuned forms of the smooth methods, to pass as `method=` in place of a name."""

from dataclasses import dataclass
from typing import ClassVar

from .errors import InputError
from .problems import validation

TREATMENTS = ("auto", "squares", "barrier", "staged-barrier")


@dataclass(frozen=True, kw_only=True)
class Implicit:
    """The step z⁺ = z − η(J + ηH)⁻¹G.

    Attributes:
        eta: a fixed η, with no acceptance check; `math.inf` is Newton's method. By default
            η = μ/‖G‖, and μ halves until L(x⁺, y) ≤ L(x⁺, y⁺) ≤ L(x, y⁺).
        mu: the first μ.
        alpha: the factor by which μ grows after each step.
        mu_max: the largest μ, for each unit of max(1, ‖z‖).
        nonnegativity: "squares" with detachment, an evolving "barrier", or a "staged-barrier".
    """

    name: ClassVar[str] = "implicit"

    eta: float | None = None
    mu: float = 1.0
    alpha: float = 5.1
    mu_max: float = 1e7
    nonnegativity: str = "auto"

    def __post_init__(self) -> None:
        if self.eta is not None:
            validation.positive("eta", self.eta)
        for name in ("mu", "alpha", "mu_max"):
            validation.number(name, validation.positive(name, getattr(self, name)))
        if self.alpha <= 1:
            raise InputError(f"alpha must be above 1, not {self.alpha}")
        validation.choice("nonnegativity", self.nonnegativity, TREATMENTS)


@dataclass(frozen=True, kw_only=True)
class QuasiNewton:
    """The same step with B ≈ (J + ηH)⁻¹ learnt from gradients.

    Attributes:
        update: the safeguarded "secant" update; the "paper"'s clipped one; or that with the
            "appendix"'s corrections, which keep dense matrices.
        memory: how many rank-one factors are kept. By default 20, and up to 100 on small problems.
        eta: the first η.
        nonnegativity: "projection" (secant update only), or one of `Implicit`'s treatments.
    """

    name: ClassVar[str] = "quasi-newton"

    update: str = "secant"
    memory: int | None = None
    eta: float | None = None
    nonnegativity: str = "auto"

    def __post_init__(self) -> None:
        validation.choice("update", self.update, ("secant", "paper", "appendix"))
        if self.memory is not None:
            object.__setattr__(self, "memory", validation.count("memory", self.memory, least=1))
        if self.eta is not None:
            validation.number("eta", validation.positive("eta", self.eta))
        projection = ("projection",) if self.update == "secant" else ()
        validation.choice("nonnegativity", self.nonnegativity, TREATMENTS + projection)
