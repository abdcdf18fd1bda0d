"""`--out`: a result, a comparison or a front as a folder of files."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from psoopf.core.errors import InputError
from psoopf.files.writing import check_folder, file_name, replacing, to_csv, to_json, write_text
from psoopf.plots import compare_plots, dispatch_plots, network_plots, search_plots, style
from psoopf.workflows.comparison import Comparison
from psoopf.workflows.front import Front
from psoopf.workflows.result import RESULT_FORMAT, Result
from psoopf.workflows.stored import read_result

Writer = Callable[[Path], None]


def save(found: Result | Comparison | Front, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the JSON, the tables and the plots, and return their paths. They replace an earlier result."""
    folder = Path(folder)
    check_folder(folder)
    if isinstance(found, Result):
        files = dict(_of_result(found))
        _remove_earlier(folder, keep=set(files))
    elif isinstance(found, Comparison):
        files = dict(_of_comparison(found))
    elif isinstance(found, Front):
        files = dict(_of_front(found))
    else:
        raise InputError(
            f"Cannot save a {type(found).__name__}. Give what solve, compare or pareto returned."
        )
    for name, write in files.items():
        write(folder / name)
    return [folder / name for name in files]


def _remove_earlier(folder: Path, keep: set[str]) -> None:
    """An earlier result's files would pass for this one's. Only those that it listed as its own go."""
    try:
        listed = read_result(folder / "result.json").get("files", [])
    except InputError:
        return
    for path in folder.iterdir():
        if isinstance(listed, list) and path.name in listed and path.name not in keep and path.is_file():
            path.unlink()


def _of_result(result: Result) -> Iterator[tuple[str, Writer]]:
    files = dict(_beside_result(result))
    yield "result.json", _json(result.to_dict() | {"files": list(files)})
    yield from files.items()


def _beside_result(result: Result) -> Iterator[tuple[str, Writer]]:
    case, tables = result.case, result.tables
    for name, table in tables.items():
        yield f"{name}.csv", _text(to_csv(table, index=table.index.names != [None]))
    if result._best.history:
        yield "history.csv", _text(to_csv(result.history))
        yield "convergence.png", _plot(search_plots.plot_convergence, result)
    if case.kind == "network" and result._best.setpoints is not None:
        for period in range(1, case.periods + 1):
            yield "net.json" if period == 1 else f"net-hour-{period:02}.json", partial(_net, result, period)
    if "buses" in tables:
        yield "dispatch.png", _plot(network_plots.plot_outputs, result)
        yield "voltages.png", _plot(network_plots.plot_voltages, result)
        yield "loading.png", _plot(network_plots.plot_loading, result)
    elif "generators" in tables and case.kind == "dispatch":
        yield "dispatch.png", _plot(dispatch_plots.plot_dispatch, result)
        yield "cost_curves.png", _plot(dispatch_plots.plot_cost_curves, result)
    if "ties" in tables:
        yield "ties.png", _plot(dispatch_plots.plot_ties, result)
    if "generators" in tables and case.periods > 1:
        yield "schedule.png", _plot(dispatch_plots.plot_schedule, result)


def _of_comparison(compared: Comparison) -> Iterator[tuple[str, Writer]]:
    def draw(path: Path) -> None:
        figure = style.figure()
        compare_plots.plot_comparison(compared, figure)
        style.save(figure, path)

    yield "comparison.json", _json({"format": RESULT_FORMAT} | compared.to_dict())
    table = compared.table
    yield "comparison.csv", _text(to_csv(table.assign(notes=table.notes.map(" ".join)), index=True))
    yield "comparison.png", draw
    for k, (name, result) in enumerate(compared.results.items(), 1):
        yield f"result-{k}-{file_name(name)}.json", _json(result.to_dict())


def _of_front(front: Front) -> Iterator[tuple[str, Writer]]:
    yield "front.json", _json({"format": RESULT_FORMAT} | front.to_dict())
    yield "front.csv", _text(to_csv(front.table))
    yield "front.png", _plot(compare_plots.plot_front, front)
    yield "compromise.json", _json(front.compromise.to_dict())


def _text(text: str) -> Writer:
    return partial(write_text, text=text)


def _json(document: Any) -> Writer:
    return _text(to_json(document))


def _plot(draw: Callable[..., Any], shown: Any) -> Writer:
    def write(path: Path) -> None:
        figure = style.figure()
        draw(shown, figure.subplots())
        style.save(figure, path)

    return write


def _net(result: Result, period: int, path: Path) -> None:
    import pandapower as pp

    with replacing(path) as unfinished:
        pp.to_json(result.to_pandapower(period), str(unfinished))
