"""`contingencies`: what each outage breaks at given set points, with no optimisation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from psoopf.core.case import Case, CaseLike, Setpoints
from psoopf.core.errors import InputError, notice
from psoopf.core.options import CaseOptions, spelt_out
from psoopf.core.plain import plain
from psoopf.core.verdict import Audit
from psoopf.workflows import routes
from psoopf.workflows.auditing import SetpointsLike, read_point
from psoopf.workflows.loading import load

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies:
    """The outages of a network, the worst first."""

    case: Case
    audit: Audit  #: of the base case and of every outage

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each outage and period: first those that diverge, then by load lost, then by excess."""
        columns = self.audit.tables.get("outages", {})
        rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        return sorted(rows, key=_severity, reverse=True)

    @property
    def table(self) -> pd.DataFrame:
        """The same rows."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    @property
    def base_case(self) -> list[str]:
        """The limits that are broken before any outage."""
        return [str(limit) for limit in self.audit.violations if ", without " not in limit.element]

    @property
    def secure(self) -> bool:
        """True if no limit is broken and no load is lost, before or after any outage."""
        return self.audit.feasible and not any(row["lost_load_mw"] for row in self.rows)

    def to_dict(self) -> dict[str, Any]:
        """What `psoopf contingencies --json` prints."""
        about = {"case": self.case.name, "secure": self.secure, "base_case": self.base_case}
        return plain(about | {"rows": self.rows, "violations": [v.to_dict() for v in self.audit.violations]})

    def __repr__(self) -> str:
        return self.table.to_string()


def _severity(row: dict[str, Any]) -> tuple[float, ...]:
    loading = row["loading_percent"]
    diverges = math.isnan(row["excess_pu"])
    return (
        diverges,
        row["lost_load_mw"],
        0.0 if diverges else row["excess_pu"],
        0.0 if math.isnan(loading) else loading,
    )


@spelt_out(CaseOptions)
def contingencies(
    case: CaseLike, setpoints: SetpointsLike | None = None, **options: Unpack[CaseOptions]
) -> Contingencies:
    """Run the load flow after each outage, and rank the outages by what they break.

    `setpoints` are whatever `audit` takes; without them the network is taken as found. The outages are the
    case's own or, if it has none, every branch and every generator but the slacks.
    """
    loaded, point, _ = read_point(case, setpoints, options)
    grid: Any = loaded
    if not grid.horizon.outages and not getattr(grid, "skipped_outages", ()):
        grid = load(loaded, outages="all,generators")
        point = Setpoints(**{key: values for key, values in point.items() if values.size}).starting_at(
            point.start
        )
    if grid.skipped_outages:
        notice("Only an optimisation skips them. The table shows them with the load that they cut off.")
    found = Contingencies(grid, routes.audit(grid.with_splitting_outages(), point))
    if not found.rows and found.audit.feasible:
        raise InputError(f"{grid.name} has no branch or generator that could be lost.")
    return found
