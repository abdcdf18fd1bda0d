"""What the other libraries' optimisers share. Every point that they try goes through `run.evaluate`."""

from __future__ import annotations

import importlib.util
import inspect
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.errors import InputError, unknown
from psoopf.search.algorithm import Algorithm

if TYPE_CHECKING:
    from psoopf.search.run import Run

WORST = 1e30  # in place of a diverged point's infinity, which upsets other libraries' statistics


@dataclass(frozen=True, kw_only=True)
class Optimiser(Algorithm):
    """One that returns before the budget is spent starts again, from a new population."""

    library: ClassVar[str]

    member: str  # its name in the library
    keywords: dict[str, Any] = field(default_factory=dict)  # the settings that the user changed

    @classmethod
    def members(cls) -> Iterable[str]:
        raise NotImplementedError

    def defaults(self) -> dict[str, Any]:
        """The library's settings that a user may change, and "particles" if it has a population."""
        raise NotImplementedError

    def once(self, run: Run) -> None:
        raise NotImplementedError

    @classmethod
    def named(cls, member: str) -> Self:
        require(cls.library, f"{cls.library}:{member}")
        by_case = {name.lower(): name for name in cls.members()}
        if member.lower() not in by_case:
            raise unknown(f"optimiser of {cls.library}", member, by_case.values())
        return cls(member=by_case[member.lower()])

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.library}:{self.member}"

    @property
    def settings(self) -> dict[str, Any]:
        given = {} if self.particles is None else {"particles": self.particles}
        return self.defaults() | self.keywords | given

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        keywords = self.keywords | dict(settings)
        return replace(self, particles=keywords.pop("particles", self.particles), keywords=keywords)

    def search(self, run: Run) -> None:
        from threadpoolctl import threadpool_limits

        # BLAS rounds differently with the number of its threads, and some optimisers use the global stream.
        global_stream, spent = np.random.get_state(), -1
        np.random.seed(new_seed(run))
        try:
            with threadpool_limits(1, "blas"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                while run.spent > spent:
                    spent = run.spent
                    self.once(run)
        except Exception as error:
            if isinstance(error, InputError) or _arose_in_scoring(error, run):
                raise
            changed = ", ".join(f"{key}={value}" for key, value in self.settings.items())
            raise InputError(
                f"{self.name} failed after {run.spent:,} evaluations: {type(error).__name__}: {error}. "
                f"Check its settings: {changed}."
            ) from error
        finally:
            np.random.set_state(global_stream)


def _arose_in_scoring(error: Exception, run: Run) -> bool:
    return any(
        frame.f_code is type(run).evaluate.__code__ for frame, _ in traceback.walk_tb(error.__traceback__)
    )


def require(library: str, user: str) -> None:
    if importlib.util.find_spec(library) is None:
        raise InputError(f'{user} needs the package {library}. Install it: pip install "psoopf[{library}]"')


def plain_defaults(code: Callable[..., Any], without: Iterable[str]) -> dict[str, Any]:
    """The arguments whose default is a number, a text or a truth value."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(code).parameters.items()
        if isinstance(parameter.default, int | float | str) and name not in without
    }


def new_seed(run: Run) -> int:
    return int(run.rng.integers(1, 2**31))


def fitness(run: Run, x: Array) -> Array:
    """Of (n, dimension). Some optimisers stray into NaN; such a coordinate is tried at the middle."""
    return np.minimum(run.fitness(run.evaluate(np.where(np.isnan(x), 0.5, x))), WORST)
