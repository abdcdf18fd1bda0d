"""`run_study` and `report_study`."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from psoopf.core.errors import InputError, notice, one_of, whole
from psoopf.files.writing import file_name, replacing, to_csv, write_text
from psoopf.report import markup, study_tables
from psoopf.report.page import Part, page
from psoopf.study.results import StudyResult
from psoopf.study.samples import Group
from psoopf.study.store import Store, claimed, opened

FIGURE_FORMATS = ("png", "svg", "pdf")
MAX_FIGURES = 100  # of one experiment
MAX_WORKERS = 1024


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    algorithms: Mapping[str, Any] | None = None,
    figures: str | Sequence[str] = "png",
    progress: bool = True,
) -> StudyResult:
    """Run the trials that the folder `out` still lacks, and write its tables, figures and report.

    `study` is a bundled name, a path, or a dict with a study file's keys. `algorithms` holds your own,
    by the names that the study uses. `workers` defaults to all cores; `scheduler` is the address of a
    Dask cluster to use instead. Neither changes any result.
    """
    from psoopf.study.design import design
    from psoopf.study.pools import all_cores
    from psoopf.study.resuming import continuing
    from psoopf.study.runner import complete
    from psoopf.study.spec import read_study

    formats = _formats(figures)
    if workers is not None and scheduler is not None:
        raise InputError("A cluster brings its own workers. Give either workers or a scheduler.")
    workers = all_cores() if workers is None else whole("workers", workers, 1, MAX_WORKERS)
    source = read_study(study)
    folder = Path(f"{source.name}-results" if out is None else out).expanduser()
    planned = continuing(design(source, algorithms), folder)
    with claimed(folder, planned.record, planned.cases):
        try:
            with opened(folder) as store:
                complete(planned, store, workers, scheduler, progress)
            return report_study(folder, figures=formats)
        except KeyboardInterrupt:
            notice(f"Interrupted. The finished trials are in {folder}, and the same command resumes.")
            raise


def report_study(folder: str | os.PathLike[str], *, figures: str | Sequence[str] = "png") -> StudyResult:
    """Write the tables, the figures and report.html from the trials in a result folder. No case is read."""
    formats = _formats(figures)
    study = StudyResult(Path(folder).expanduser())
    write_text(study.folder / "trials.csv", to_csv(study.trials))
    write_text(study.folder / "summary.csv", to_csv(study.summary))
    for name in ("tests", "frequencies", "published"):
        if len(table := getattr(study, name)):
            write_text(study.folder / "tables" / f"{name}.csv", to_csv(table))
    parts, names = [], set[str]()
    with opened(study.folder) as store:
        for number, section in enumerate(study._record.experiments, 1):
            groups = [group for group in study._groups if group.section is section]
            images, left_out = _draw(groups, store, formats, f"{number}-" if section.title else "", names)
            parts.append(Part(section, study_tables.tables(study, groups, store), images, left_out))
    _write_tables(study.folder / "tables", parts)
    write_text(study.folder / "report.html", page(study, parts))
    return study


def _formats(figures: str | Sequence[str]) -> list[str]:
    given = [figures] if isinstance(figures, str) else figures
    return [one_of("figure format", name, FIGURE_FORMATS) for name in given]


def _write_tables(folder: Path, parts: Sequence[Part]) -> None:
    by_name: dict[str, list[markup.Table]] = {}
    for part in parts:
        for table in part.tables:
            caption = ". ".join(filter(None, (part.section.title, table.caption)))
            by_name.setdefault(table.name, []).append(replace(table, caption=caption))
    for name, tables in by_name.items():
        write_text(folder / f"{name}.md", "\n".join(map(markup.to_markdown, tables)))
        preamble = "% Needs \\usepackage{booktabs, graphicx, longtable}\n"
        write_text(folder / f"{name}.tex", preamble + "\n".join(map(markup.to_latex, tables)))


def _draw(
    groups: Sequence[Group], store: Store, formats: Sequence[str], prefix: str, names: set[str]
) -> tuple[list[tuple[str, bytes]], int]:
    """Write one experiment's figures. Returns their captions and PNGs, and how many were left out."""
    from psoopf.plots import style
    from psoopf.report.study_figures import drawings

    images = []
    wanted = drawings(groups, store)
    for drawing in itertools.islice(wanted, MAX_FIGURES):
        figure = style.figure()
        drawing.draw(figure.subplots())
        name = _unused(prefix + drawing.name, names)
        images.append((drawing.caption, png := style.rendered(figure, "png")))
        for ending in FIGURE_FORMATS:
            path = store.folder / "figures" / f"{name}.{ending}"
            if ending in formats or path.exists():  # an old file would show fewer trials
                with replacing(path) as partial:
                    partial.write_bytes(png if ending == "png" else style.rendered(figure, ending))
    return images, sum(1 for _ in wanted)


def _unused(text: str, names: set[str]) -> str:
    """A file name for `text` that differs from all before it, also where letter case does not count."""
    stem = file_name(text)
    name = next(n for k in itertools.count(1) if (n := stem + f"-{k}" * (k > 1)).lower() not in names)
    names.add(name.lower())
    return name
