"""What a classical method returns, before the audit."""

from dataclasses import dataclass, field

from psoopf.cases.case import Columns, Setpoints


@dataclass(frozen=True, kw_only=True)
class Answer:
    setpoints: Setpoints | None  # None if the method failed; `notes` say how
    notes: tuple[str, ...] = ()  # also every way in which it solved a different problem
    tables: dict[str, Columns] = field(default_factory=dict)  # "prices" and "shadow_prices"
