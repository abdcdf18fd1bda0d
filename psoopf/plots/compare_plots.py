"""Methods side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psoopf.core.horizon import Horizon
from psoopf.core.terms import TERMS
from psoopf.plots import style
from psoopf.plots.network_plots import draw_voltage_limits, label_ticks, table_of
from psoopf.workflows.comparison import Comparison

_MARKERS = "osD^v<>P"


def plot_comparison(compared: Comparison, figure: Figure | None = None) -> Sequence[Axes]:
    """Objectives against the bound, then the dispatches and, on a network, the voltage profiles."""
    panels = 3 if compared.case.kind == "network" else 2
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    figure.set_size_inches(8, 3.1 * panels)
    axes = [style.axes(ax) for ax in figure.subplots(panels)]
    _objectives(compared, axes[0])
    answers = [
        (k, name, result)
        for k, (name, result) in enumerate(compared.results.items())
        if "generators" in result.audit.tables
    ]
    buses = None
    for place, (k, name, result) in enumerate(answers):
        label = style.text(name if result.feasible else f"{name} (infeasible)")
        width = 0.8 / len(answers)
        p = np.reshape(result.p_mw, (compared.case.periods, -1)).mean(axis=0)
        axes[1].bar(np.arange(len(p)) - 0.4 + (place + 0.5) * width, p, width, color=_colour(k), label=label)
        if "buses" in result.audit.tables:
            buses = table_of(result, "buses")
            vm = buses["vm_pu"].astype(float).mean(axis=0)
            axes[2].plot(
                vm,
                color=_colour(k),
                marker=_MARKERS[k % 8],
                markersize=3 if len(vm) < 130 else 0,
                linewidth=0.8,
                label=label,
            )
    if buses is not None:
        draw_voltage_limits(axes[2], buses)
        label_ticks(axes[2], buses["index"][0])
    mean = "Mean " if compared.case.periods > 1 else ""
    label_ticks(axes[1], np.array(compared.case.unit_names))
    axes[1].set(xlabel="Unit", ylabel=f"{mean}active power".capitalize() + " (MW)")
    if panels == 3:
        axes[2].set(xlabel="Bus", ylabel=f"{mean}voltage".capitalize() + " (p.u.)")
    for ax in axes:
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return axes


def _objectives(compared: Comparison, ax: Axes) -> None:
    rows = compared.rows
    few = len(rows) <= 8
    for k, row in enumerate(rows):
        if row["best"] is None:
            ax.text(
                k,
                0.5,
                "infeasible" if row["p_mw"] else "no answer",
                transform=ax.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="center",
                color=style.LIMIT,
            )
            continue
        ax.plot([k, k], [row["best"], row["worst"]], color=_colour(k), marker="_", markersize=14)
        ax.plot(k, row["mean"], "o", color=_colour(k))
        # One poor row can flatten the others, so each also carries its number.
        above: dict[str, Any] = {
            "xytext": (0, 6),
            "textcoords": "offset points",
            "ha": "center",
            "fontsize": 7,
        }
        ax.annotate(f"{row['best']:.{7 if few else 5}g}", (k, row["worst"]), **above)
    ax.margins(y=0.12)
    ax.plot([], [], "o-", color=style.LIMIT, label="best (the number),\nmean and worst")
    if compared.lower_bound is not None:
        ax.axhline(compared.lower_bound, color=style.LIMIT, linestyle="--", label="lower bound")
    labels = [f"{style.text(row['algorithm'])}\n{row['feasible_trials']}/{row['trials']}" for row in rows]
    ax.set_xticks(range(len(rows)), labels, fontsize=8, rotation=0 if few else 90)
    ax.set(
        xlim=(-0.5, len(rows) - 0.5),
        xlabel="Method and feasible trials",
        ylabel=objective_label(compared.case.objective.name, compared.case.horizon),
    )
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.set_title(f"{style.text(compared.case.name)}: audited answers", loc="left")


def objective_label(objective: str, horizon: Horizon) -> str:
    remarks = [TERMS[objective].unit] if objective in TERMS and TERMS[objective].unit else []
    if not horizon.is_snapshot:
        remarks.append(f"summed over {horizon.total_h:g} h")
    name = objective[:1].upper() + objective[1:]
    return style.text(f"{name} ({', '.join(remarks)})" if remarks else name)


def _colour(k: int) -> str:
    return style.COLOURS[k % len(style.COLOURS)]
