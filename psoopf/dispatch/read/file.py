"""A dispatch case file: reading one, with any tables that it names, and writing one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from psoopf.core.errors import InputError
from psoopf.core.horizon import check_period_minutes
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.read.schema import build_fleet
from psoopf.files.weather import with_samples_read

TABLE_KEYS = ("units", "fuels", "areas", "ties", "profile")


def read_fleet(path: Path, document: Mapping[str, Any], period_minutes: float | None = None) -> Fleet:
    if period_minutes is not None:
        document = {**document, "period_minutes": check_period_minutes(period_minutes)}
    name = path.resolve().parent.name if path.stem == "case" else path.stem
    return fleet_from_document({"name": name or "case", **document}, str(path), path.parent)


def fleet_from_document(document: Mapping[str, Any], place: str, folder: Path | None = None) -> Fleet:
    """The fleet that the keys of a case file define. Tables that they name are looked for in `folder`."""
    keys = dict(document)
    if "units" in keys:
        keys["units"] = with_samples_read(keys["units"], folder)
    files = {key: keys.pop(key) for key in (*TABLE_KEYS, "losses") if isinstance(keys.get(key), str)}
    if isinstance(losses := keys.get("losses"), Mapping) and isinstance(losses.get("file"), str):
        files["losses"] = losses["file"]
        keys["losses"] = {key: value for key, value in losses.items() if key != "file"}
    if not files:
        return build_fleet(keys, place, "fleet")
    if folder is None:
        raise InputError(
            f"{place} names the file {next(iter(files.values()))}, but has no folder to find it in."
        )

    from psoopf.dispatch.read.table import fleet_with_tables

    quadratic = keys.pop("quadratic", None)
    return fleet_with_tables(keys, {key: folder / name for key, name in files.items()}, place, quadratic)


def write_fleet(fleet: Fleet) -> str:
    """The text of a case file that reads back as `fleet`."""
    if any(term.kind == "function" for term in fleet.terms):
        raise InputError(
            "A case with a Python function as its objective or a limit cannot be written to a file."
        )
    return tomli_w.dumps(fleet.document())
