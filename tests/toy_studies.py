"""A small study, and what its tests share."""

import csv

from psoopf.report.studies import run_study

SMALL = {
    "cases": ["valve3"],
    "algorithms": ["pso", "de"],
    "trials": 4,
    "evaluations": 300,
    "seed": 1,
    "bound_seconds": 0,
    "figures": [],
}


def run(folder, workers=1, own=None, **changes):
    return run_study(SMALL | changes, folder, workers=workers, algorithms=own)


def untimed(folder):
    """trials.csv without its timings."""
    with open(folder / "trials.csv", encoding="utf-8-sig", newline="") as file:
        return [
            {key: value for key, value in row.items() if key != "seconds"} for row in csv.DictReader(file)
        ]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
