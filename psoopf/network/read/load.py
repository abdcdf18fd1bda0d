"""Every way to a `Grid`: a net, a file, a PYPOWER dict, one of pandapower's examples, or a case file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

from psoopf.core.errors import InputError
from psoopf.files import bundled
from psoopf.files.bundled import EXAMPLES
from psoopf.files.reading import CASE_FORMAT, placed, read_text, read_toml, refuse_pickle
from psoopf.network.model.build import build_grid
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import Notes
from psoopf.network.model.source import GridSource
from psoopf.network.model.year import year_of
from psoopf.network.read.additions import extend
from psoopf.network.read.cost_table import cost_entries
from psoopf.network.read.matpower.mat import read_mat
from psoopf.network.read.matpower.net import net_from_matpower
from psoopf.network.read.matpower.tables import with_version
from psoopf.network.read.matpower.text import parse_matpower
from psoopf.network.read.pandapower import files as net_files
from psoopf.network.read.pandapower.checks import check_net, own_copy
from psoopf.network.read.pandapower.repairs import repair_net
from psoopf.network.read.pandapower.simbench import simbench_net
from psoopf.network.read.psse.net import net_from_raw

MAX_NESTING = 8  # case files that build on case files

_quiet = ContextVar("quiet", default=False)


def grid_from_net(net: Any, name: str | None = None) -> Grid:
    """`net` is copied, and never changed."""
    return _grid(_from_net(net, name))


def grid_from_ppc(ppc: Mapping[str, Any]) -> Grid:
    return _grid(_from_matpower(with_version(ppc), "ppc"))


def grid_from_example(name: str) -> Grid:
    """`name` starts with one of `EXAMPLES`."""
    source = _from_example(name)
    with placed(source.name):
        return _grid(source)


def grid_from_path(path: Path) -> Grid:
    source = _from_path(path)
    with placed(str(path)):
        return _grid(source)


def read_grid(path: Path, document: dict[str, Any]) -> Grid:
    """The case file at `path`, whose content is `document`."""
    source = _from_case_file(path, document, MAX_NESTING)
    with placed(str(path)):
        return _grid(source)


def extend_grid(grid: Grid, additions: Mapping[str, Any]) -> Grid:
    """`grid` with what a case file could add, given under the same keys."""
    return _grid(_extended(grid.source, additions, "additions", Path()), known=grid.warnings)


def _grid(source: GridSource, known: tuple[str, ...] = ()) -> Grid:
    repair_net(source.net, source.reader_notes)
    grid = build_grid(source)
    return replace(grid, warnings=()) if _quiet.get() else grid.announced(known)


@contextmanager
def warnings_put_off() -> Iterator[None]:
    """Within, a grid keeps its warnings for the next change of its options, which may make them untrue."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def _extended(source: GridSource, additions: Mapping[str, Any], place: str, folder: Path) -> GridSource:
    """A table of costs comes first, so that the entries for single units can override it."""
    rest = dict(additions)
    if (costs := rest.pop("costs", None)) is not None:
        notes = source.reader_notes.copy()
        entries = cost_entries(source.net, costs, folder, notes)
        source = extend(replace(source, reader_notes=notes), {"unit": entries}, f"{place}, costs", folder)
    return extend(source, rest, place, folder)


def _from_net(given: Any, name: str | None) -> GridSource:
    notes = Notes()
    net = own_copy(given, notes)
    check_net(net)
    return GridSource(net=net, reader_notes=notes, name=name or net.name or "net", year=year_of(given))


def _from_matpower(fields: Mapping[str, Any], name: str) -> GridSource:
    notes = Notes()
    net, bus_types = net_from_matpower(fields, notes)
    net.name = name
    check_net(net)
    return GridSource(net=net, reader_notes=notes, name=name, bus_types=bus_types)


def _from_raw(path: Path) -> GridSource:
    notes = Notes()
    net, bus_types, taps = net_from_raw(read_text(path), notes)
    net.name = path.stem
    check_net(net)
    source = GridSource(net=net, reader_notes=notes, name=path.stem, bus_types=bus_types)
    return extend(source, {"tap": taps}, str(path), path.parent) if taps else source


def _from_example(name: str) -> GridSource:
    package, _, own = name.partition(":")
    return _from_net((simbench_net if package == "simbench" else net_files.example_net)(own), name)


def _from_path(path: Path) -> GridSource:
    refuse_pickle(path)
    kind = path.suffix.lower()
    with placed(str(path)):
        if kind == ".m":
            return _from_matpower(parse_matpower(read_text(path), str(path)), path.stem)
        if kind == ".mat":
            return _from_matpower(read_mat(path), path.stem)
        if kind == ".raw":
            return _from_raw(path)
        if kind in (".json", ".xlsx"):
            return _from_net(
                (net_files.read_json if kind == ".json" else net_files.read_excel)(path), path.stem
            )
        raise InputError("A network file ends in .m, .mat, .raw, .json or .xlsx.")


def _from_case_file(path: Path, document: dict[str, Any], depth: int) -> GridSource:
    network = document.get("network")
    if not isinstance(network, str) or not network or "\0" in network:
        raise InputError(f"{path}: network must name a file, a bundled network or pandapower:<function>.")
    if depth == 0:
        raise InputError(
            f"{path}: case files build on each other in a circle, or more than {MAX_NESTING} deep."
        )
    base_path = bundled.cases().get(network, path.parent / network)
    if network.startswith(EXAMPLES):
        with placed(str(path)):
            base = _from_example(network)
    elif base_path.suffix.lower() == ".toml":
        base = _from_case_file(base_path, read_toml(base_path, CASE_FORMAT), depth - 1)
    else:
        base = _from_path(base_path)
    name = path.resolve().parent.name if path.name == "case.toml" else path.stem
    additions = {key: value for key, value in document.items() if key != "network"}
    return _extended(replace(base, name=name), additions, str(path), path.parent)
