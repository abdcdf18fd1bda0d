"""What networks and fleets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from psoopf.core.arrays import Array, Complex
from psoopf.core.constraint import Constraint
from psoopf.core.horizon import Horizon
from psoopf.core.objective import Objective
from psoopf.core.terms.term import Term
from psoopf.core.unit import Unit

# A table as plain columns of equal length: cheap to build, pickle and store.
Columns = dict[str, list[Any]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case(ABC):
    """A problem as the user stated it. It never changes; `replace` makes another."""

    kind: ClassVar[str]  # "network" or "dispatch"
    options: ClassVar[tuple[str, ...]]  # the names that `replace` takes

    name: str
    title: str = ""
    origin: str = ""
    notes: tuple[str, ...] = ()  # the author's caveats
    assumptions: tuple[str, ...] = ()  # what the reader decided where the input was silent
    left_out: tuple[str, ...] = ()  # what the input states and the case lacks; then nothing is proven
    objective: Objective = field(default_factory=Objective)
    constraints: tuple[Constraint, ...] = ()  # beyond the limits of its parts
    horizon: Horizon = field(default_factory=Horizon)
    units: tuple[Unit, ...]  # in the order of `p_mw`
    changes: dict[str, Any] = field(default_factory=dict)  # the options that `load` applied
    input_files: tuple[str, ...] = ()  # what `load` read; no result may replace these

    @property
    def periods(self) -> int:
        return self.horizon.periods

    @property
    def unit_names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @property
    def terms(self) -> list[Term]:
        """Those of the objective and of the constraints."""
        return [term for term, _ in self.objective.terms] + [limit.term for limit in self.constraints]

    @abstractmethod
    def setpoint_counts(self) -> dict[str, int]:
        """The number of elements under each key of `Setpoints`."""

    @abstractmethod
    def replace(self, **options: Any) -> Self:
        """This case with other options, such as `demand=300`. An option that is None is left alone."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """Sizes and settings as JSON values, for `psoopf show`. It has `demand_mw`."""

    @abstractmethod
    def tables(self) -> dict[str, Columns]:
        """Units, controls and limits as they were understood, for `psoopf show`."""

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """The whole content as JSON values. Equal problems give equal documents.

        Studies store it and resume by it. So its keys never change, and a new key is left out, or is None,
        in a case that does not use it.
        """

    def __repr__(self) -> str:
        return f"<{self.kind} case {self.name!r}: {len(self.unit_names)} units, {self.periods} period(s)>"


class Setpoints(dict[str, Array]):
    """What an operator would set, by the key of each control. What is missing stays as found.

    Every array is (periods, elements).
    """

    # (periods, buses): the voltages that a solver found with them, from which a load flow may start.
    start: Complex | None = None

    def __init__(self, **arrays: Array | None) -> None:
        super().__init__({key: values for key, values in arrays.items() if values is not None})

    @property
    def p_mw(self) -> Array:
        """Each in its element's own sign."""
        return self["p_mw"]

    @property
    def tie_mw(self) -> Array | None:
        """The flows on a dispatch's ties, positive from → to."""
        return self.get("tie_mw")

    def changed(self, **arrays: Array | None) -> "Setpoints":
        return Setpoints(**{**self, **arrays}).starting_at(self.start)

    def starting_at(self, voltages: Complex | None) -> "Setpoints":
        started = Setpoints(**self)
        started.start = voltages
        return started


def as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """A key that a row lacks is None there."""
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
