"""Optimal power flow and economic dispatch by particle swarm.

The names in `__all__` and the module `psoopf.plots` are the public interface; all else is private.
Each is imported on first use, so that `import psoopf` stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "cases.load": ("load",),
    "api": ("solve", "audit", "lower_bound"),
    "open_problem": ("problem",),
    "comparison": ("compare", "Comparison"),
    "front": ("pareto", "Front"),
    "reduction": ("reduce",),
    "report.folder": ("save",),
    "report.studies": ("run_study", "report_study"),
    "study.bundled": ("copy_bundled",),
    "result": ("Result",),
    "search.algorithm": ("Algorithm",),
    "search.pso": ("PSO", "CPSO", "TVAC", "PSODAC"),
    "search.predator": ("NPSO", "APSO"),
    "search.demand": ("DPSO", "DMPSO"),
    "search.de": ("DE",),
    "search.ga": ("GA",),
    "search.cma": ("CMAES",),
    "errors": ("InputError",),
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
