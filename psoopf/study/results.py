"""A result folder, read back as tables."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psoopf.arrays import Array
from psoopf.errors import InputError
from psoopf.export import plain
from psoopf.study import statistics
from psoopf.study.record import CaseFacts, Cell, Claim, Record, Section, labelled, shown
from psoopf.study.store import RECORD, Store, opened, read_record

SIGNIFICANCE = 0.05
_TRIAL_COLUMNS = (
    "trial",
    "cost",
    "feasible",
    "objective_value",
    "loss_mw",
    "search_cost",
    "search_feasible",
    "evaluations",
    "seconds",
    "stopped_by",
)
_FLAGS = ("feasible", "search_feasible")
_TAKEN = {
    "experiment",
    "case",
    "algorithm",
    "seed",
    "objective",
    "trials",
    *_TRIAL_COLUMNS,
    *statistics.MEASURES,
}


@dataclass(frozen=True, eq=False)
class Sample:
    """The finished trials of one cell."""

    cell: Cell
    columns: dict[str, Any]  # an array for each column of trials.csv
    best_trial: int  # 0 if there are no trials yet
    notes: tuple[str, ...]

    @property
    def label(self) -> str:
        cell = self.cell
        return labelled(cell.algorithm, {k: v for k, v in cell.point.items() if k not in cell.case_point})

    @property
    def ranked(self) -> Array:
        """Each trial's objective, or infinity if it is infeasible."""
        return np.where(self.columns["feasible"], self.columns["objective_value"], np.inf)

    @property
    def values(self) -> Array:
        """The feasible trials' objectives."""
        return self.columns["objective_value"][self.columns["feasible"]]


@dataclass(frozen=True, eq=False)
class Group:
    """The samples of one experiment on one case, which can be set against each other."""

    section: Section
    label: str
    case_key: str
    case: CaseFacts
    samples: list[Sample]
    bound: dict[str, Any]
    best_known: float  # the least feasible objective that the study or the bound's solver found

    @property
    def lower_bound(self) -> float:
        return _number(self.bound.get("lower_bound"))

    def best_audits(self, store: Store) -> dict[str, dict[str, Any]]:
        """The audit of each sample's best trial, with its tables, if that trial is feasible."""
        return {s.label: store.audit(s.cell.job, s.best_trial) for s in self.samples if len(s.values)}

    def summary(self, sample: Sample, hit_percent: float) -> dict[str, Any]:
        costs = statistics.spread(sample.values)
        seconds = statistics.spread(sample.columns["seconds"])
        spent = sample.columns["evaluations"]
        return {
            "objective": self.case.objective,
            "trials": len(spent),
            "feasible_trials": len(sample.values),
            **costs,
            "hits": statistics.hits(sample.values, self.best_known, hit_percent),
            "best_known": self.best_known,
            "lower_bound": self.lower_bound,
            "gap_percent": statistics.gap_percent(costs["best"], self.lower_bound),
            "mean_gap_percent": statistics.gap_percent(costs["mean"], self.lower_bound),
            "evaluations": int(spent.max(initial=0)),
            **{f"seconds_{measure}": value for measure, value in seconds.items()},
        }

    @cached_property
    def tests(self) -> list[dict[str, Any]]:
        """Each pair of methods at the same point of the sweep, corrected together."""
        pairs = list(_pairs([sample for sample in self.samples if len(sample.ranked) > 1]))
        found = [statistics.rank_test(first.ranked, second.ranked) for first, second in pairs]
        corrected = statistics.holm([p for p, _ in found])
        return [
            {
                "first": first.label,
                "second": second.label,
                "p": p,
                "p_holm": p_holm,
                "first_wins": wins,
                "better": None if p_holm >= SIGNIFICANCE else first.label if wins > 0.5 else second.label,
            }
            for (first, second), (p, wins), p_holm in zip(pairs, found, corrected, strict=True)
        ]

    @cached_property
    def edges(self) -> list[float]:
        """Of the frequency table. Ranges that the study sets are extended to hold every trial."""
        values = np.concatenate([sample.values for sample in self.samples])
        given = self.section.ranges
        if given is None:
            return statistics.round_edges(values) if len(values) else []
        below, above = bool((values < given[0]).any()), bool((values >= given[-1]).any())
        return [-math.inf] * below + given + [math.inf] * above


def _pairs(samples: Sequence[Sample]) -> Iterator[tuple[Sample, Sample]]:
    by_algorithm: dict[str, list[Sample]] = {}
    for sample in samples:
        by_algorithm.setdefault(sample.cell.algorithm, []).append(sample)
    for firsts, seconds in itertools.combinations(by_algorithm.values(), 2):
        shared = [key for key in firsts[0].cell.point if key in seconds[0].cell.point]
        # Methods that are swept over different settings have no points in common.
        if len(shared) == min(len(firsts[0].cell.point), len(seconds[0].cell.point)):
            partners: dict[str, list[Sample]] = {}
            for second in seconds:
                partners.setdefault(shown([second.cell.point[key] for key in shared]), []).append(second)
            for first in firsts:
                for second in partners.get(shown([first.cell.point[key] for key in shared]), ()):
                    yield first, second


class StudyResult:
    """The tables of a result folder, as DataFrames. Cost figures are of feasible trials only."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._record = record = read_record(folder)
        try:
            with opened(folder) as store:
                self._groups = _read_groups(record, store)
                self._claims = [
                    (section, claim, store.fact(claim.audit_key) or {})
                    for section in record.experiments
                    for claim in section.claims
                ]
        except (LookupError, TypeError) as error:
            raise InputError(f"{folder}: {RECORD} and the trials do not fit together ({error}).") from None
        self._swept = list(dict.fromkeys(key for section in record.experiments for key in section.sweep))

    @property
    def title(self) -> str:
        return self._record.title

    @property
    def missing_trials(self) -> int:
        """More than 0 if the run was interrupted, or is still going."""
        done = {sample.cell.job: 0 for _, sample in self._samples()}
        for _, sample in self._samples():
            done[sample.cell.job] = max(done[sample.cell.job], len(sample.ranked))
        return sum(self._record.wanted.values()) - sum(done.values())

    @property
    def feasible(self) -> bool:
        """Every case has a feasible trial."""
        return all(any(len(sample.values) for sample in group.samples) for group in self._groups)

    @cached_property
    def trials(self) -> pd.DataFrame:
        samples = [sample for _, sample in self._samples()]
        names = pd.DataFrame(
            [self._names(g, s) | {"seed": self._record.jobs[s.cell.job].seed} for g, s in self._samples()]
        )
        rows = names.loc[names.index.repeat([len(sample.ranked) for sample in samples])]
        columns = {name: np.concatenate([s.columns[name] for s in samples]) for name in _TRIAL_COLUMNS}
        return rows.reset_index(drop=True).assign(**columns)

    @cached_property
    def summary(self) -> pd.DataFrame:
        percent = self._record.hit_percent
        return pd.DataFrame([self._names(g, s) | g.summary(s, percent) for g, s in self._samples()])

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Mann–Whitney tests between methods, with Holm's correction within each case of an experiment."""
        rows = [self._place(group) | test for group in self._groups for test in group.tests]
        names = [*self._place(self._groups[0]), "first", "second", "p", "p_holm", "first_wins", "better"]
        return pd.DataFrame(rows, columns=names)

    @cached_property
    def frequencies(self) -> pd.DataFrame:
        """How many feasible trials ended in each range, from `low` up to but not including `high`."""
        rows = [
            self._names(group, sample) | {"low": low, "high": high, "trials": trials}
            for group, sample in self._samples()
            for (low, high), trials in zip(
                itertools.pairwise(group.edges),
                statistics.frequencies(sample.values, group.edges),
                strict=True,
            )
        ]
        return pd.DataFrame(rows, columns=[*self._names(*next(self._samples())), "low", "high", "trials"])

    @cached_property
    def published(self) -> pd.DataFrame:
        """A paper's figures, the audit of its dispatch, our reproduction and the bound."""
        return pd.DataFrame([self._beside(*claim) for claim in self._claims])

    def _beside(self, section: Section, claim: Claim, audit: dict[str, Any]) -> dict[str, Any]:
        groups = [group for group in self._groups if group.section is section]
        group = next(
            g for g in groups if (g.case_key, g.samples[0].cell.case) == (claim.case_key, claim.case)
        )
        ours: dict[str, Any] = {}
        if claim.cell is not None:
            group, sample = next(
                (g, s) for g in groups for s in g.samples if s.cell is section.cells[claim.cell]
            )
            ours = group.summary(sample, self._record.hit_percent) | {"algorithm": sample.label}
            ours["seconds"] = ours["seconds_mean"]
        measures = ("best", "mean", "worst", "std", "hits", "seconds")
        return self._place(group) | {
            "source": claim.source,
            "method": claim.method,
            **{f"paper_{measure}": _number(getattr(claim, measure)) for measure in measures},
            "audit_value": _number(audit.get("objective_value")),
            "audit_feasible": audit.get("feasible"),
            "audit_violations": "; ".join(audit.get("violations", ())),
            "algorithm": ours.get("algorithm"),
            **{measure: ours.get(measure, math.nan) for measure in ("trials", "feasible_trials", *measures)},
            "lower_bound": group.lower_bound,
            "note": claim.note,
        }

    def _samples(self) -> Iterator[tuple[Group, Sample]]:
        return ((group, sample) for group in self._groups for sample in group.samples)

    def _place(self, group: Group) -> dict[str, Any]:
        return ({"experiment": group.section.title} if group.section.title else {}) | {"case": group.label}

    def _names(self, group: Group, sample: Sample) -> dict[str, Any]:
        cell = sample.cell
        point = {
            f"swept_{key}" if key in _TAKEN else key: _scalar(cell.point.get(key)) for key in self._swept
        }
        return self._place(group) | {"case": cell.case, "algorithm": cell.algorithm} | point

    def to_dict(self) -> dict[str, Any]:
        """What `psoopf run --json` prints."""
        tables = {name: getattr(self, name).to_dict("records") for name in ("summary", "tests", "published")}
        about = {"title": self.title, "folder": str(self.folder), "missing_trials": self.missing_trials}
        return plain(about | {"feasible": self.feasible} | tables)

    def __repr__(self) -> str:
        return f"<study {self.title!r}: {self.summary['trials'].sum():,} trials in {self.folder}>"

    def _repr_html_(self) -> str:
        shown_columns = self.summary.loc[:, :"gap_percent"].drop(columns=["objective", "best_known"])
        table = shown_columns.to_html(index=False, max_rows=40, float_format="{:.4f}".format, na_rep="")
        body = f"<p><b>{html.escape(self.title)}</b></p>{table}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _read_groups(record: Record, store: Store) -> list[Group]:
    grouped: list[tuple[Section, str, str, list[Sample]]] = []
    for section in record.experiments:
        for label, cells in itertools.groupby(
            section.cells, lambda cell: labelled(cell.case, cell.case_point)
        ):
            samples = [_read_sample(cell, store) for cell in cells]
            grouped.append((section, label, record.jobs[samples[0].cell.job].case, samples))
    bounds = {key: store.fact(record.bound_key(key)) or {} for key in record.cases}
    known = {key: _number(bound.get("best_cost")) for key, bound in bounds.items()}
    for _, _, key, samples in grouped:
        known[key] = float(np.fmin.reduce(np.concatenate([[known[key]], *(s.values for s in samples)])))
    return [
        Group(section, label, key, record.cases[key], samples, bounds[key], known[key])
        for section, label, key, samples in grouped
    ]


def _read_sample(cell: Cell, store: Store) -> Sample:
    rows = store.rows(cell.job, cell.trials)
    kinds = {"trial": int, "evaluations": int, "stopped_by": object} | dict.fromkeys(_FLAGS, bool)
    columns: dict[str, Any] = {
        name: np.array([row[name] for row in rows], kinds.get(name, float)) for name in _TRIAL_COLUMNS
    }
    if not rows:
        return Sample(cell, columns, 0, ())
    best = min(rows, key=lambda row: [math.inf if part is None else part for part in row["rank"]])
    return Sample(cell, columns, best["trial"], tuple(best["notes"]))


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _scalar(value: Any) -> Any:
    return shown(value) if isinstance(value, list | dict) else value
