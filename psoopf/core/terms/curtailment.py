"""The power that generators could give, and do not."""

from typing import Any

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array
from psoopf.core.state import State
from psoopf.core.terms.term import Term


def _available(units: Any) -> tuple[list[int], Array]:
    """The units that may be curtailed, and (periods,) the most that they can give together."""
    own = [k for k, unit in enumerate(units) if unit.available_mw]
    return own, np.sum([units[k].available_mw for k in own], axis=0)


def curtailment(state: State) -> Array:
    """Σ (available − P)"""
    own, available = _available(state._units)
    return available[state.period] - state.p_mw[:, own].sum(axis=1)


def _for_ipopt(program: Any) -> Affine:
    own, available = _available(program.grid.units)
    return available - Affine.of(program.p[program.normal][:, own]).sum() * program.base


def _relaxed(state: Any) -> Any:
    own, available = _available(state._units)
    return available - state.p_mw[:, own].sum()


CURTAILMENT = Term(
    name="curtailment",
    unit="MW",
    total_unit="MWh",
    of_state=curtailment,
    nlp=_for_ipopt,
    relaxed=_relaxed,
    network_only=True,
)
