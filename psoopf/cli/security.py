"""The command `contingencies`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from psoopf.cli.common import Json, finish
from psoopf.cli.options import CaseName, Out, takes
from psoopf.core.errors import notice
from psoopf.core.options import CASE_OPTIONS


@takes(CASE_OPTIONS)
def contingencies(
    case: CaseName,
    setpoints: Annotated[
        Path | None,
        typer.Argument(metavar="[SETPOINTS]", help="A result.json or a table.", show_default=False),
    ] = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Rank the outages by what they break, with no optimisation. By default the net is as found."""
    from psoopf.report.text import by_column, paragraphs, sections, shown, table
    from psoopf.workflows import contingency

    if out is not None:
        from psoopf.report.folder import check_room
        from psoopf.workflows.loading import load

        check_room(out, load(case), contingency.Contingencies)
    found = contingency.contingencies(case, setpoints, **options)
    if out is not None:
        from psoopf.report.folder import save

        notice(f"Wrote {len(save(found, out))} file(s) to {out}")
    rows = found.rows
    names = {row["name"] for row in rows}
    harmful = {row["name"] for row in rows if not row["feasible"] or row["lost_load_mw"]}
    columns = (
        "period",
        "name",
        "lost_load_mw",
        "broken",
        "loading_percent",
        "min_vm_pu",
        "max_vm_pu",
        "worst",
    )
    text = sections(
        f"{shown(found.case.name)}: {len(harmful)} of {len(names)} outages break a limit or cut off load",
        ("Broken before any outage", paragraphs(found.base_case, 10)),
        (
            "The worst first",
            table(by_column(rows, [name for name in columns if rows and name in rows[0]]), 3, 25),
        ),
    )
    finish(as_json, found.to_dict(), text, ok=found.secure)
