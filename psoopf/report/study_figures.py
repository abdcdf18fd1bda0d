"""The figures that a study asks for, drawn from its result folder alone."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from psoopf.plots import front_plots, rank_plots, search_plots, style
from psoopf.plots.one_line import draw_network, of_period
from psoopf.plots.panel import panel_of_group
from psoopf.plots.search_plots import colour, finished, shortened
from psoopf.plots.style import text
from psoopf.plots.sweep_plot import draw_slice, slices
from psoopf.study.ranks import ranking
from psoopf.study.samples import Group
from psoopf.study.store import Store

MAX_NAMED_UNITS = 40
MAX_CURVES = 6

_OF_SEARCHES: dict[str, tuple[Callable[..., Axes], str]] = {
    "convergence": (search_plots.plot_convergence, "Median and quartiles of the best feasible point"),
    "gap": (partial(search_plots.plot_convergence, gap=True), "Distance above the proven bound"),
    "mean": (partial(search_plots.plot_swarm, column="mean"), "The swarm's mean fitness, penalties included"),
    "std": (partial(search_plots.plot_swarm, column="std"), "The spread of fitness within the swarm"),
    "dynamics": (search_plots.plot_dynamics, "Particle dynamics"),
}
_OF_ANSWERS: dict[str, tuple[Callable[..., Axes], str]] = {
    "distribution": (search_plots.plot_distribution, "The feasible trials' answers"),
    "trials": (search_plots.plot_trials, "The answer of each trial"),
}

Audit = dict[str, Any]


@dataclass(frozen=True)
class Drawing:
    name: str  # a part of its file's name
    caption: str
    draw: Callable[[Axes], Axes]


def drawings(groups: Sequence[Group], store: Store, hit_percent: float) -> Iterator[Drawing]:
    """The figures of one experiment. Those that do not apply to a case are left out."""
    wanted = groups[0].section.figures
    if "ranks" in wanted and (ranked := ranking(groups)):
        caption = "Mean ranks across the cases. A bar joins methods that Nemenyi's test cannot tell apart"
        yield Drawing("ranks", caption, partial(rank_plots.draw_ranks, ranked))
    for _, same_case in itertools.groupby(groups, lambda group: group.samples[0].cell.case):
        for part in slices(list(same_case)) if "sweep" in wanted else ():
            caption = f"The feasible trials' mean over {' and '.join(part.keys)}: {part.title}"
            yield Drawing(f"sweep-{part.title}", caption, partial(draw_slice, part))
    for group in groups:
        own = [name for name in wanted if name not in ("sweep", "ranks")]
        for name, caption, draw in _of_group(group, store, own, hit_percent):
            yield Drawing(f"{name}-{group.label}", f"{caption}: {group.label}", draw)


def _of_group(
    group: Group, store: Store, wanted: list[str], hit_percent: float
) -> Iterator[tuple[str, str, Callable[..., Axes]]]:
    if not wanted:
        return
    panel = panel_of_group(group, store, hit_percent)
    searched = any(series.histories for series in panel.series)
    audits = group.best_audits(store)
    best = min(audits.values(), key=lambda audit: audit["objective_value"], default=None)
    for name in wanted:
        if name in _OF_SEARCHES and searched and (name != "gap" or math.isfinite(panel.bound)):
            yield name, _OF_SEARCHES[name][1], partial(_OF_SEARCHES[name][0], panel)
        elif name == "success" and searched and audits:
            yield name, "The share of trials that have reached a hit", partial(rank_plots.plot_success, panel)
        elif name == "front" and group.reference_point is not None:
            yield name, "Each method's median front", partial(front_plots.draw_median_fronts, group)
        elif name in _OF_ANSWERS and any(len(sample.values) for sample in group.samples):
            yield name, _OF_ANSWERS[name][1], partial(_OF_ANSWERS[name][0], panel)
        elif name == "cost_curves" and (curves := store.fact(f"curves {group.case_key}")):
            yield name, "Cost curves", partial(_cost_curves, curves, group.label)
        elif best is None:
            continue
        elif name == "dispatch" and group.case.periods > 1:
            yield name, "The best schedule", partial(_schedule, best, group.label)
        elif name == "dispatch":
            yield name, "Each method's best dispatch", partial(_dispatches, audits, group.label)
        elif name == "unit_costs":
            yield name, "Cost per MWh at the best dispatch", partial(_unit_costs, best, group.label)
        elif name == "network" and group.case.kind == "network":
            draw = partial(draw_network, best["tables"], group.label, period=_peak(best))
            yield name, "Voltages and loadings at the best answer", draw
        elif name == "voltages" and group.case.kind == "network":
            yield name, "Voltages at the best answer", partial(_voltages, best, group.label)


def _peak(audit: Audit) -> int:
    return 1 + int(np.array(audit["p_mw"], ndmin=2).sum(axis=1).argmax())


def _name_ticks(ax: Axes, names: Sequence[Any]) -> None:
    places = range(0, len(names), math.ceil(len(names) / MAX_NAMED_UNITS))
    is_crowded = sum(len(str(names[place])) + 1 for place in places) > 50
    labels = [text(shortened(names[place], 20)) for place in places]
    ax.set_xticks(
        places, labels, rotation=90 if is_crowded else 0, fontsize="x-small" if is_crowded else "medium"
    )


def _dispatches(audits: dict[str, Audit], title: str, ax: Axes) -> Axes:
    style.axes(ax)
    width = 0.8 / len(audits)
    for k, (label, audit) in enumerate(audits.items()):
        places = np.arange(len(audit["p_mw"])) - 0.4 + (k + 0.5) * width
        ax.bar(places, audit["p_mw"], width, color=colour(k), label=text(label))
    _name_ticks(ax, audit["tables"]["generators"]["name"])
    return finished(ax, title, "Unit", "Output (MW)")


def _schedule(audit: Audit, title: str, ax: Axes) -> Axes:
    from matplotlib import colormaps

    style.axes(ax)
    p_mw = np.array(audit["p_mw"])
    units = of_period(audit["tables"]["generators"], 1)
    drawn = [element in ("load", "storage", "dcline") for element in units.get("element", units["name"])]
    p_mw = np.where(np.logical_and(drawn, "element" in units), -p_mw, p_mw)
    hours, above, below = np.arange(1, len(p_mw) + 1), np.zeros(len(p_mw)), np.zeros(len(p_mw))
    for k, (name, own) in enumerate(zip(units["name"], p_mw.T, strict=True)):
        label = text(name) if p_mw.shape[1] <= MAX_NAMED_UNITS else None
        bottom = np.where(own >= 0, above, below)
        shade = colormaps["tab20b" if k // 20 % 2 else "tab20"](k % 20)
        ax.bar(hours, own, 0.9, bottom=bottom, color=shade, label=label)
        above, below = above + np.maximum(own, 0), below + np.minimum(own, 0)
    ax.step(hours, above + below, where="mid", color="black", linewidth=1, label="Load and losses")
    ax.set_ylim(top=1.05 * above.max())
    return finished(ax, title, "Hour", "Output (MW)")


def _unit_costs(audit: Audit, title: str, ax: Axes) -> Axes:
    style.axes(ax)
    units = of_period(audit["tables"]["generators"], _peak(audit))
    p_mw, cost = np.array(units["p_mw"], dtype=float), np.array(units["cost"], dtype=float)
    price = cost / np.where(p_mw > 0, p_mw, np.nan)
    areas = np.array(units.get("area", [""] * len(p_mw)))
    for k, area in enumerate(dict.fromkeys(areas)):
        label = text(f"Area {area}") if area else None
        ax.bar(np.flatnonzero(areas == area), price[areas == area], color=colour(k), label=label)
    _name_ticks(ax, units["name"])
    return finished(ax, title, "Unit", "Average cost ($/MWh)")


def _cost_curves(curves: list[dict[str, Any]], title: str, ax: Axes) -> Axes:
    style.axes(ax)
    for k, curve in enumerate(curves[:: math.ceil(len(curves) / MAX_CURVES)]):
        p_mw, cost = (np.array(curve[key], dtype=float) for key in ("p_mw", "cost"))
        ax.plot(p_mw, cost, color=colour(k), label=text(curve["name"]))
    return finished(ax, title, "Output (MW)", "Cost ($/h)")


def _voltages(audit: Audit, title: str, ax: Axes) -> Axes:
    style.axes(ax)
    buses = of_period(audit["tables"]["buses"], _peak(audit))
    ax.plot(np.array(buses["vm_pu"], dtype=float), "o", markersize=4, color=style.MAIN, label="Voltage")
    for key, label in (("min_vm_pu", "Limits"), ("max_vm_pu", None)):
        limits = np.array(buses[key], dtype=float)
        limits[~(limits > 0.5)] = np.nan  # 0 stands for no limit
        ax.plot(limits, drawstyle="steps-mid", color=style.LIMIT, linewidth=1, label=label)
    _name_ticks(ax, buses["name"])
    return finished(ax, title, "Bus", "Voltage (p.u.)")
