"""From whatever names a case to the case. A reader is imported only when its format turns up."""

import dataclasses
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psoopf.core.case import Case
from psoopf.core.errors import InputError, unknown
from psoopf.files import bundled
from psoopf.files.reading import CASE_FORMAT, read_bytes, read_toml, refuse_pickle, watching_reads

# What a unit table cannot say by itself.
TABLE_OPTIONS = ("quadratic", "losses", "loss_base_mva", "fuels", "areas", "ties", "profile")
_OPTIONS = (
    "demand",
    "objective",
    "taps",
    "controls",
    "outages",
    "ramp_scale",
    "tie_limit",
    "area_demand",
    "reserve",
    "limits",
    "period_minutes",
    "costs",
)
_NETWORK_ENDINGS = (".json", ".m", ".mat", ".raw")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt")


def load(source: Any, **options: Any) -> Case:
    """Read a case, and apply options such as `demand=300` or `taps="fixed"` to it.

    `source` is a bundled name, "pandapower:<function>", a path, a pandapower net (which is never
    modified), a PYPOWER dict, a unit table as a DataFrame, or a case.
    """
    with watching_reads() as read:
        case = _load(source, options)
    earlier = source.input_files if isinstance(source, Case) else ()
    files = tuple(dict.fromkeys([*earlier, *read]))
    return case if files == case.input_files else dataclasses.replace(case, input_files=files)


def _load(source: Any, options: dict[str, Any]) -> Case:
    options = {key: value for key, value in options.items() if value is not None}
    additions = options.pop("add", None)
    for key in options:
        if key not in _OPTIONS + TABLE_OPTIONS:
            raise unknown("option", key, (*_OPTIONS, *TABLE_OPTIONS, "add"))
    if isinstance(source, str | os.PathLike) and not str(source).startswith("pandapower:"):
        source = _locate(source)
    if _is_unit_table(source):
        from psoopf.dispatch.read.table import read_unit_table

        given = {key: options.pop(key) for key in ("demand", *TABLE_OPTIONS) if key in options}
        case: Case = read_unit_table(source, **given)
        case = dataclasses.replace(case, changes={"demand": given["demand"]} if "demand" in given else {})
    else:
        case = _read(source)
    if "costs" in options and case.kind == "network":
        additions = {**(additions or {}), "costs": options.pop("costs")}
    if "profile" in options and case.kind == "network":
        lengths = {"period_minutes": options["period_minutes"]} if "period_minutes" in options else {}
        additions = {**(additions or {}), "profile": options.pop("profile")} | lengths
    if additions is not None:
        case = _extend(case, additions)
    return _with_options(case, options)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that `load` takes, and the rest."""
    ours = {key: value for key, value in options.items() if key in (*_OPTIONS, *TABLE_OPTIONS, "add")}
    return ours, {key: value for key, value in options.items() if key not in ours}


def _with_options(case: Case, options: Mapping[str, Any]) -> Case:
    for key in options:
        if key not in case.options:
            kind = "unit table" if key in TABLE_OPTIONS else None
            cause = f"applies to a {kind} only" if kind else f"does not apply to a {case.kind} case"
            raise InputError(f"{case.name}: the option {key} {cause}. Valid: {', '.join(case.options)}.")
    if not options:
        return case
    return dataclasses.replace(case.replace(**options), changes={**case.changes, **options})


def _extend(case: Case, additions: Mapping[str, Any]) -> Case:
    from psoopf.network.model.grid import Grid

    if not isinstance(case, Grid):
        raise InputError(f"{case.name} is a dispatch case, and `add` extends networks only.")
    from psoopf.network.read.load import extend_grid

    return dataclasses.replace(extend_grid(case, dict(additions)), changes=case.changes)


def _locate(source: str | os.PathLike[str]) -> Path:
    cases = bundled.cases()
    if isinstance(source, str) and source in cases:
        return cases[source]
    path = Path(source).expanduser()
    if os.path.isdir(path) and (path / "case.toml").exists():
        return path / "case.toml"
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise InputError(f"{unknown('case', str(source), cases)} A path or pandapower:<name> works too.")
    return path


def _is_unit_table(source: Any) -> bool:
    if not isinstance(source, Path):
        return hasattr(source, "columns") and hasattr(source, "iloc")
    if source.suffix.lower() != ".xlsx":
        return source.suffix.lower() in _TABLE_ENDINGS
    # pandapower's workbooks have a sheet for each of its tables.
    try:
        with zipfile.ZipFile(source) as workbook, workbook.open("xl/workbook.xml") as index:
            sheets = index.read(1_000_000)
    except Exception:  # zipfile passes on whatever a damaged archive makes its decoders raise
        return True  # the table reader says what is wrong with it
    return not (b'name="bus"' in sheets and b'name="parameters"' in sheets)


def _read(source: Any) -> Case:
    if isinstance(source, Case):
        return source
    if isinstance(source, Path):
        return _read_file(source)
    if not isinstance(source, str | Mapping):
        raise InputError(
            f"A {type(source).__name__} is not a case. Give a bundled name, a path, a pandapower net, "
            "a PYPOWER dict or a DataFrame of units."
        )
    if isinstance(source, Mapping) and "bus" not in source:
        from psoopf.dispatch.read.file import fleet_from_document

        return fleet_from_document(dict(source), "the dict")
    from psoopf.network.read import load as grid_load

    if isinstance(source, str):
        return grid_load.grid_from_pandapower(source.removeprefix("pandapower:"))
    is_net = hasattr(source["bus"], "columns") and "baseMVA" not in source
    return grid_load.grid_from_net(source) if is_net else grid_load.grid_from_ppc(dict(source))


def _read_file(path: Path) -> Case:
    ending = path.suffix.lower()
    if ending == ".toml":
        document = read_toml(path, CASE_FORMAT)
        if "network" not in document:
            from psoopf.dispatch.read.file import read_fleet

            return read_fleet(path, document)
        from psoopf.network.read.load import read_grid

        return read_grid(path, document)
    refuse_pickle(path)
    read_bytes(path)  # a missing, empty or oversized file is refused before pandapower loads
    if ending not in (*_NETWORK_ENDINGS, ".xlsx"):
        endings = ", ".join((".toml", *_NETWORK_ENDINGS, ".xlsx", *_TABLE_ENDINGS))
        raise InputError(
            f"{path}: cannot read a {ending or 'nameless'} file as a case. Save it as one of {endings}."
        )
    from psoopf.network.read.load import grid_from_path

    return grid_from_path(path)
