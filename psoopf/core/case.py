"""What networks and fleets have in common."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from psoopf.core.arrays import Array, Complex, Index, Mask
from psoopf.core.commitment import Commitment, switches, switching_costs
from psoopf.core.constraint import Constraint
from psoopf.core.errors import InputError, unknown
from psoopf.core.horizon import Horizon
from psoopf.core.objective import Objective
from psoopf.core.options import CASE_OPTIONS, UNIT_TABLE, replaceable
from psoopf.core.terms.term import Term
from psoopf.core.unit import Unit

if TYPE_CHECKING:
    import pandas as pd

# A table as plain columns of equal length: cheap to build, pickle and store.
Columns = dict[str, list[Any]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case(ABC):
    """A problem as the user stated it. It never changes; `replace` makes another."""

    kind: ClassVar[str]  # "network" or "dispatch"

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
    steps: tuple[dict[str, Any], ...] = ()  # the options of each call that made it from its source
    input_files: tuple[str, ...] = ()  # what `load` read; no result may replace these
    held_on: Mask | None = None  # (periods, units): a commitment that a solver is to take as given

    @property
    def options(self) -> tuple[str, ...]:
        """The names that `replace` takes."""
        return replaceable(self.kind)

    @property
    def changes(self) -> dict[str, Any]:
        """The latest value of each option that was given."""
        return {name: value for step in self.steps for name, value in step.items()}

    @property
    def periods(self) -> int:
        return self.horizon.periods

    @property
    def unit_names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @property
    def commitments(self) -> list[Commitment | None]:
        return [unit.commitment for unit in self.units]

    @cached_property
    def has_commitment(self) -> bool:
        """True if some unit may be off."""
        return any(self.commitments)

    @property
    def chooses_commitment(self) -> bool:
        return self.has_commitment and self.held_on is None

    @cached_property
    def running(self) -> Mask:
        """(periods, units): `held_on`, or else every unit."""
        return np.ones((self.periods, len(self.units)), dtype=bool) if self.held_on is None else self.held_on

    def on_in(self, periods: Index) -> Array | float:
        """`State.on` for points in these periods."""
        return 1.0 if self.held_on is None else self.held_on[periods].astype(float)

    @property
    def held_switching_cost(self) -> Array:
        """(periods,) in $, of the starts and stops of `held_on`."""
        if self.held_on is None:
            return np.zeros(self.periods)
        return switching_costs(self.commitments, self.horizon, self.held_on).sum(axis=1)

    @cached_property
    def ramps_mw(self) -> Array:
        """(2, periods, units): how far an output may rise into each period, and how far it may fall.

        A start or a stop may take more. While the commitment is open, any period may hold one.
        """
        rates = np.array([(unit.ramp_up_mw, unit.ramp_down_mw) for unit in self.units], dtype=float)
        ramps = self.horizon.ramp_h[:, None] * rates.T[:, None]
        may_switch = self.may_be_off if self.held_on is None else switches(self.commitments, self.held_on)
        return np.where(may_switch, np.maximum(ramps, [unit.p_min_mw for unit in self.units]), ramps)

    @cached_property
    def may_be_off(self) -> Mask:
        """(units,)"""
        return np.array([unit.commitment is not None for unit in self.units])

    @property
    def terms(self) -> list[Term]:
        """Those of the objective and of the constraints."""
        return [term for term, _ in self.objective.terms] + [limit.term for limit in self.constraints]

    @abstractmethod
    def setpoint_counts(self) -> dict[str, int]:
        """The number of elements under each key of `Setpoints`."""

    def replace(self, **options: Any) -> Self:
        """This case with other options, such as `demand=300`. Limits add to those that it has."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given:
            if name not in CASE_OPTIONS:
                raise unknown("option", name, self.options)
            if name not in self.options:
                cause = f"does not apply to a {self.kind} case"
                if CASE_OPTIONS[name].only in (None, UNIT_TABLE):
                    cause = "applies to a unit table only"
                raise InputError(f"{self.name}: the option {name} {cause}. Valid: {', '.join(self.options)}.")
        if not given:
            return self
        changed = self._with_options(given)
        return dataclasses.replace(changed, steps=(*self.steps, given), input_files=self.input_files)

    @abstractmethod
    def _with_options(self, options: Mapping[str, Any]) -> Self: ...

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


# A bundled name, "pandapower:<function>", a path, a net, a PYPOWER dict, a unit table or a case.
CaseLike: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame | Case"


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
