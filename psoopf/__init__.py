"""Optimal power flow and economic dispatch by particle swarm.

The names in `__all__` and the module `psoopf.plots` are the public interface; all else is private.
Each is imported on first use, so that `import psoopf` stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "workflows.loading": ("load",),
    "workflows.api": ("solve", "audit", "lower_bound"),
    "workflows.open_problem": ("problem",),
    "workflows.comparison": ("compare", "Comparison"),
    "workflows.front": ("pareto", "Front"),
    "workflows.reduction": ("reduce",),
    "workflows.exporting": ("export",),
    "report.folder": ("save",),
    "report.studies": ("run_study", "report_study"),
    "study.bundled": ("copy_bundled",),
    "workflows.result": ("Result",),
    "search.algorithm": ("Algorithm",),
    "search.published.pso": ("PSO", "CPSO", "TVAC", "PSODAC"),
    "search.published.predator": ("NPSO", "APSO"),
    "search.published.demand": ("DPSO", "DMPSO"),
    "search.published.de": ("DE",),
    "search.published.ga": ("GA",),
    "search.published.cma": ("CMAES",),
    "core.errors": ("InputError",),
}
_HOME = {name: module for module, names in _HOMES.items() for name in names}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("psoopf.plots")
    if name not in _HOME:
        raise AttributeError(f"module 'psoopf' has no attribute {name!r}")
    return getattr(import_module(f"psoopf.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
