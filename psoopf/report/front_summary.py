"""A front, as `psoopf pareto` prints it."""

from psoopf.report import summary
from psoopf.report.text import by_column, sections, shown, table
from psoopf.workflows.front import Front
from psoopf.workflows.result import headline


def of_front(front: Front) -> str:
    compromise, rows = front.compromise, front.rows
    if not rows:
        return summary.of_result(compromise)
    *others, last = front.objectives
    lines = [f"Pareto front of {', '.join(others)} and {last}; every point is audited and feasible"]
    chosen = summary.of_result(compromise)
    if compromise.case.objective.apart:
        spent = f" after {compromise.evaluations:,} evaluations a trial" if compromise.evaluations else ""
        spent += f" in {compromise.search_seconds:.2f} s"
        spent += f", seed {compromise.seed}" if compromise.evaluations else ""
        lines.append(f"{shown(compromise.algorithm)}: {len(rows)} points{spent}")
        opening = f"{shown(compromise.case.name)}: {headline(compromise.case, compromise.audit)}"
        chosen = "\n\n".join(
            [opening, *chosen.split("\n\n")[1:]]
        )  # the search's own figure is of no one point
    corner = ", ".join(f"{value:.8g}" for value in front.reference_point or ())
    lines.append(f"Hypervolume {front.hypervolume:.8g}, up to the reference point ({corner})")
    if front.igd is not None:
        lines.append(f"IGD {front.igd:.4g} of the reference front's extent")
    points = table(by_column(rows, rows[0]), digits=6 if front.values.max(axis=0).min() < 1 else 4, most=1000)
    return sections("\n".join(lines) + f"\n\n{points}", ("The compromise", chosen))
