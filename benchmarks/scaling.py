"""How time and memory grow: with the budget, units, periods, outages, trials and workers."""

import logging
import os
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import common
import numpy as np
from common import PSOOPF, Row, least_seconds, peak_megabytes, search_seconds

import psoopf as po


def memory_and_budget() -> Iterator[Row]:
    short, long = (
        peak_megabytes([*PSOOPF, "solve", "ieee30", "--evaluations", n]) for n in ("32000", "3200000")
    )
    label, figure = (
        "Peak memory of `solve ieee30`, and with 100 times the budget",
        f"{short:.0f} and {long:.0f} MB",
    )
    yield label, figure


def against_pyswarms() -> Iterator[Row]:
    """The same swarm size and budget. pyswarms has a vectorised penalty and no repair."""
    from pyswarms.single import GlobalBestPSO

    logging.disable(logging.INFO)
    fleet = po.load("valve40")
    low, high = fleet.limits_mw[:, 0]
    pieces = [unit.cost.pieces[0] for unit in fleet.units]
    c0, c1, c2, e, f = np.array([(*map(piece.coefficient, range(3)), piece.e, piece.f) for piece in pieces]).T

    def penalised(p: Any) -> Any:
        cost = (c0 + p * (c1 + c2 * p) + np.abs(e * np.sin(f * (low - p)))).sum(axis=1)
        return cost + 100 * np.abs(p.sum(axis=1) - fleet.demand_mw.sum())

    def fly() -> None:
        swarm = GlobalBestPSO(100, len(low), {"c1": 1.5, "c2": 1.5, "w": 0.7}, bounds=(low, high))
        swarm.optimize(penalised, 1000, verbose=False)

    theirs = least_seconds(fly)[0] / 100_000
    for name in ("pso", "default"):
        ours = search_seconds(fleet, 100_000, algorithm=name, particles=100)
        label = f"Particles a second on `valve40`, `{name}` with repair against pyswarms without"
        figure = f"{theirs / ours:.2f} times ({ours * 1e6:.2f} µs against {theirs * 1e6:.2f} µs)"
        yield label, figure


def _per_point(case: Any) -> tuple[float, float]:
    """Seconds and bytes to score one of 256 points."""
    problem = po.problem(case, handling="repair")
    x = problem._problem.sample(np.random.default_rng(0), 256)
    seconds = least_seconds(lambda: problem.evaluate(x), repeats=7)[0]
    tracemalloc.start()
    problem.evaluate(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / len(x), peak / len(x)


def _growth(label: str, small: Any, large: Any) -> Row:
    time_grew, memory_grew = np.divide(_per_point(large), _per_point(small))
    figure = f"time {time_grew:.1f} times, memory {memory_grew:.1f} times"
    return label, figure


def growth() -> Iterator[Row]:
    fleet = po.load("valve40")
    units = tuple(replace(unit, name=f"{unit.name}.{k}") for k in range(10) for unit in fleet.units)
    yield _growth(
        "An evaluation from 40 to 400 units", fleet, replace(fleet, units=units).replace(demand=105_000)
    )
    day = po.load("valve10-day")
    there_and_back = day.areas[0].demand_mw + day.areas[0].demand_mw[::-1]
    days = day.replace(demand=there_and_back * 5)
    yield _growth("An evaluation from 24 to 240 periods", day, days)
    few, every = po.load("ieee30", outages="2-4,2-6,4-6,6-7"), po.load("ieee30", outages="all")
    count = len(every.outages)
    yield _growth(f"An evaluation of `ieee30` from 4 to {count} outages", few, every)
    hours = [po.load("rts24", add={"profile": {"load_factor": [0.7, 0.8, 0.9] * n}}) for n in (4, 40)]
    yield _growth("An evaluation of `rts24` from 12 to 120 hours", *hours)


def psodac_against_pso() -> Iterator[Row]:
    pso, psodac = (search_seconds("yadav6", 10_000, algorithm=name, trials=100) for name in ("pso", "psodac"))
    label = "100 trials of `psodac` against 100 of `pso`, `yadav6`"
    yield label, f"{psodac / pso:.2f} times"


def _study(trials: int, evaluations: int, workers: int) -> list[str]:
    folder = Path(tempfile.mkdtemp(dir="."))
    text = 'cases = ["valve40"]\nalgorithms = ["pso", "tvac"]\n'
    (folder / "study.toml").write_text(f"{text}trials = {trials // 2}\nevaluations = {evaluations}\n")
    return [
        *PSOOPF,
        "run",
        str(folder / "study.toml"),
        "--out",
        str(folder / "out"),
        "--workers",
        str(workers),
    ]


def studies() -> Iterator[Row]:
    seconds = []
    for workers in (1, 2):
        started = time.perf_counter()
        common.run(_study(200, 150_000, workers))
        seconds.append(time.perf_counter() - started)
    figure = f"{seconds[0] / seconds[1]:.2f} times ({seconds[0]:.0f} s against {seconds[1]:.0f} s)"
    label = "`psoopf run` on two workers against one, report included"
    yield label, figure
    few, many = (peak_megabytes(_study(trials, 10_000, 1)) for trials in (100, 1000))
    figure = f"{many / few:.2f} times ({few:.0f} to {many:.0f} MB)"
    yield "A study's peak memory from 100 to 1,000 trials", figure


def rows() -> Iterator[Row]:
    for measure in (memory_and_budget, against_pyswarms, growth, psodac_against_pso, studies):
        yield from measure()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)  # for the studies, and for the log file that pyswarms writes on import
        common.print_table(("Measure", "Measured"), rows())
