"""What a unit is in a network and in a dispatch alike."""

import math
from dataclasses import dataclass

from psoopf.core.commitment import Commitment
from psoopf.core.costs import Curve, Emission
from psoopf.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Unit:
    """An element whose active power has limits and a cost. Each backend adds what is its own."""

    name: str
    p_min_mw: float  # ±inf for no limit
    p_max_mw: float
    cost: Curve = Curve()
    emission: Emission | None = None
    zones_mw: tuple[tuple[float, float], ...] = ()  # prohibited; their end points are allowed
    p_previous_mw: float | None = None  # None: no ramp limit into the first period
    ramp_up_mw: float = math.inf  # per hour
    ramp_down_mw: float = math.inf
    # None: it is never off. It may start at, and stop from, p_min_mw or one ramp, whichever is more.
    commitment: Commitment | None = None

    def check_commitment(self) -> None:
        if self.commitment is None:
            return
        if not 0 <= self.p_min_mw <= self.p_max_mw < math.inf or any(low < 0 for low, _ in self.zones_mw):
            raise InputError("a unit that may be off needs finite limits, and no limit or zone below 0 MW.")
        if self.cost.uncertain:
            raise InputError("a unit with uncertain power cannot be off. Remove its commitment data.")
        if self.p_previous_mw and not self.commitment.was_on:
            raise InputError(
                f"initial_h has it off, but p_previous_mw is {self.p_previous_mw:g}. Correct one of the two."
            )

    @property
    def before_mw(self) -> float | None:
        """The output before the first period, if it is known."""
        return 0.0 if self.commitment and not self.commitment.was_on else self.p_previous_mw

    @property
    def span_mw(self) -> tuple[float, float]:
        """The finite range in which the output is sought."""
        return self.p_min_mw, self.p_max_mw

    @property
    def has_ramps(self) -> bool:
        return min(self.ramp_up_mw, self.ramp_down_mw) < math.inf

    @property
    def is_smooth(self) -> bool:
        """True if it has one curve with no choice of a piece, and no zones."""
        return self.cost.with_choices.smooth and not self.zones_mw

    @property
    def cost_slope(self) -> float:
        """An upper bound on |d cost / dP| within `span_mw`, in $/MWh."""
        if cost := self.cost.uncertain:
            return abs(cost.direct) + max(cost.reserve, cost.penalty)
        far = max(map(abs, self.span_mw))
        slopes = [
            sum(k * abs(c) * far ** (k - 1) for k, c in enumerate(piece.coefficients) if k)
            + abs(piece.e * piece.f)
            for piece in self.cost.pieces
        ]
        return max(slopes, default=0.0)

    @property
    def emission_slope(self) -> float:
        """The same for the emission."""
        curve = self.emission or Emission()
        return max(
            abs(curve.c1)
            + abs(2 * curve.c2 * p)
            + abs(curve.zeta * curve.rate) * math.exp(min(curve.rate * p, 50))
            for p in self.span_mw
        )
