"""What networks and fleets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from psoopf.core.arrays import Array
from psoopf.core.objective import Objective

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
    changes: dict[str, Any] = field(default_factory=dict)  # the options that `load` applied
    input_files: tuple[str, ...] = ()  # what `load` read; no result may replace these

    @property
    @abstractmethod
    def periods(self) -> int:
        """Hours in the schedule; 1 for a snapshot."""

    @property
    @abstractmethod
    def unit_names(self) -> Sequence[str]:
        """In the order of `p_mw`."""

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Setpoints:
    """What an operator would set. Every array has one row per period; None leaves things as found."""

    p_mw: Array  # (periods, units), each in its element's own sign
    tie_mw: Array | None = None  # (periods, ties) of a dispatch, positive from → to
    q_mvar: Array | None = None  # (periods, units); read only for units whose Q is a control
    vm_pu: Array | None = None  # (periods, regulators)
    tap_pos: Array | None = None  # (periods, taps)
    shunt_step: Array | None = None  # (periods, shunts)


def listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
