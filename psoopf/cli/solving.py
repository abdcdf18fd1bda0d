"""solve, compare, bound, audit and pareto."""

from pathlib import Path
from typing import Annotated, Any

import typer

from psoopf.cli.common import Json, finish
from psoopf.cli.options import CASE, SEARCH, CaseName, Out, Settings, settings_from, takes

_ALGORITHM = "A name from `psoopf list`, or your own as file.py:name."
Algorithm = Annotated[
    str | None, typer.Option(metavar="NAME", help=_ALGORITHM + " The default swarm if left out.")
]


@takes(SEARCH, CASE)
def solve(
    case: CaseName,
    algorithm: Algorithm = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find the best set points, and audit them."""
    from psoopf.report import summary
    from psoopf.workflows import api

    _check_folder(out)
    result = api.solve(case, algorithm, settings=settings_from(settings), **options)
    _save(result, out)
    finish(as_json, result.to_dict(), summary.of_result(result), ok=result.feasible)


@takes(SEARCH, CASE)
def compare(
    case: CaseName,
    algorithm: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=_ALGORITHM + " Repeatable.")
    ] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Swarms and classical methods in one table, beside a proven bound.

    --set KEY=VALUE goes to every algorithm that has the setting, and --set NAME.KEY=VALUE to one.
    """
    from psoopf.report import summary
    from psoopf.workflows import comparison

    _check_folder(out)
    compared = comparison.compare(case, algorithm, settings=settings_from(settings), **options)
    _save(compared, out)
    finish(as_json, compared.to_dict(), summary.of_comparison(compared), ok=compared.feasible)


@takes(CASE)
def bound(
    case: CaseName,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop refining after this long.")
    ] = 60.0,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Prove a value that no feasible answer can be below."""
    from psoopf.report import summary
    from psoopf.workflows import api
    from psoopf.workflows.loading import load

    loaded = load(case, **options)
    proven = api.lower_bound(loaded, time_limit=time_limit)
    document = {"case": loaded.name, "objective": loaded.objective.name} | proven.to_dict()
    finish(as_json, document, summary.of_bound(loaded, proven), ok=proven.lower_bound is not None)


@takes(CASE)
def audit(
    case: CaseName,
    setpoints: Annotated[
        Path | None,
        typer.Argument(metavar="[SETPOINTS]", help="A result.json or a table.", show_default=False),
    ] = None,
    dispatch: Annotated[
        str | None,
        typer.Option(
            metavar="MW,MW,...", help="Outputs as a paper prints them, or a reduced case's result.json."
        ),
    ] = None,
    claimed_cost: Annotated[str | None, typer.Option(metavar="X", help="The cost claimed for them.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="T",
            help="MW in a dispatch, per unit on a network.  [default: 1e-6, or the printed digits]",
        ),
    ] = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """Recompute the cost of set points, and check every limit. With none, audit the network as found."""
    from psoopf.report import summary
    from psoopf.workflows import claims

    review = claims.review(case, setpoints, dispatch, claimed_cost, tolerance, options)
    finish(as_json, review.document, summary.of_review(review), ok=review.holds)


@takes(SEARCH, CASE, without=("objective", "target"))
def pareto(
    case: CaseName,
    objective: Annotated[list[str], typer.Option(metavar="NAME", help="Give two, such as cost and loss.")],
    points: Annotated[int, typer.Option(metavar="N", help="The most points on the front.")] = 11,
    algorithm: Algorithm = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: dict[str, Any],
) -> None:
    """The trade-off between two objectives, with a compromise point."""
    from psoopf.report import summary
    from psoopf.workflows import front

    _check_folder(out)
    found = front.pareto(
        case, objective, algorithm, points=points, settings=settings_from(settings), **options
    )
    _save(found, out)
    finish(as_json, found.to_dict(), summary.of_front(found), ok=found.compromise.feasible)


def _check_folder(out: Path | None) -> None:
    if out is not None:
        from psoopf.files.writing import check_folder

        check_folder(out)


def _save(found: Any, out: Path | None) -> None:
    if out is not None:
        from psoopf.core.errors import notice
        from psoopf.report.folder import save

        notice(f"Wrote {len(save(found, out))} files to {out}")
