"""Groups of options that several commands take."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from psoopf.core.errors import InputError

Command = Callable[..., None]
CaseName = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A bundled name, pandapower:<function>, or a path.", show_default=False
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result, its tables and plots here.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="An algorithm's setting. Repeatable.")
]

# name: (type, metavar, help)
CASE = {
    "demand": (float, "MW", "The total load, or a schedule's peak."),
    "objective": (str, "NAME", "cost, loss, voltage, emission, lindex, or a sum such as cost+40*loss."),
    "limit": (list[str], "TERM<=X", 'A limit of your own, such as "emission<=0.25". Repeatable.'),
    "taps": (str, "MODE", "Network: stepped (the default), continuous or fixed."),
    "controls": (str, "KINDS", "Network: what may move, from p,q,voltage,taps,shunts."),
    "outages": (str, "LIST", "Network: stay secure after each of these, such as 2-4,line:7, or all."),
    "ramp_scale": (float, "FACTOR", "Multiply every ramp limit."),
    "tie_limit": (str, "MW", "Dispatch: one limit for all ties, one each, or 1-2=150."),
    "area_demand": (str, "MW", "Dispatch: one load for each area, or 1=6500."),
    "reserve": (float, "MW", "Dispatch: the spinning reserve."),
    "profile": (Path, "FILE", "A table of loads and forecasts, with a row for each period."),
    "period_minutes": (float, "N", "The length of a period, if the profile has no times."),
    "costs": (Path, "FILE", "Network: a table of its units' costs, as a RAW file needs."),
    "quadratic": (str, "a|c", "Unit table: which letter multiplies P squared."),
    "losses": (Path, "FILE", "Unit table: the B coefficients."),
    "loss_base": (float, "MVA", "Unit table: the base of B coefficients in per unit."),
    "fuels": (Path, "FILE", "Unit table: the fuels."),
    "areas": (Path, "FILE", "Unit table: the areas' loads."),
    "ties": (Path, "FILE", "Unit table: the tie lines."),
}
SEARCH = {
    "particles": (int, "N", "The size of the swarm."),
    "evaluations": (int, "N", "The budget of each trial. The default grows with the case."),
    "seed": (int, "S", "The same seed gives the same answer.  [default: 0]"),
    "trials": (int, "N", "Independent searches."),
    "workers": (int, "N", "Processes for several trials, or threads for one. The answer stays the same."),
    "polish": (bool, None, "Let a local solver finish.  [default: only after the default swarm]"),
    "engine": (str, "NAME", "compiled (the default) or pandapower."),
    "handling": (str, "NAME", "Of constraints: repair or penalty; in a dispatch also dependent or demand."),
    "time_limit": (float, "SECONDS", "End a trial after this long."),
    "stall": (int, "N", "End a trial after this many evaluations without a gain."),
    "target": (float, "VALUE", "End a trial at a feasible objective this low."),
}


def takes(*groups: dict[str, Any], without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Add these groups to a command. Those that the user gives arrive in its argument `options`."""
    added = {name: option for group in groups for name, option in group.items() if name not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in added}
            given["loss_base_mva"] = given.pop("loss_base", None)
            given["limits"] = given.pop("limit", None) or None
            command(options={name: value for name, value in given.items() if value is not None}, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        for name, (kind, metavar, text) in added.items():
            annotation = Annotated[kind | None, typer.Option(metavar=metavar, help=text, show_default=False)]  # type: ignore[valid-type]
            own.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        with_options.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return with_options

    return decorate


def settings_from(pairs: list[str] | None) -> dict[str, str]:
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, such as c1=2, not {pair!r}.")
        settings[key.strip()] = value.strip()
    return settings
