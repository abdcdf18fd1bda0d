"""What an operator pays to leave the schedule: the load that is shed, and the redispatch."""

from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.errors import InputError
from psoopf.core.state import State
from psoopf.core.terms.term import Term


def shed_load(state: Any) -> Any:
    return (state.p_mw * [unit.is_shed for unit in state._units]).sum(axis=1)


def _relaxed_shed_load(state: Any) -> Any:
    return (state.p_mw * [unit.is_shed for unit in state._units]).sum()


def _may_shed(case: Any) -> None:
    if not any(unit.is_shed for unit in case.units):
        raise InputError(f"{case.name} has no fixed load to shed.")


def _priced_changes(state: Any, period: Any) -> tuple[Any, Any]:
    """The cost of each unit's change if it is a rise, and if it is a fall. The larger one applies."""
    units = state._units
    moving = [k for k, unit in enumerate(units) if unit.scheduled_mw and not unit.is_shed]
    scheduled = np.array([units[k].scheduled_mw for k in moving]).T[period]
    change = state.p_mw[:, moving] - scheduled
    up, down = np.array([(units[k].up_cost_per_mwh, units[k].down_cost_per_mwh) for k in moving]).T
    return change * up, change * -down


def redispatch(state: State) -> Array:
    """Σ up·max(P − P0, 0) + down·max(P0 − P, 0), where P0 is the output as found."""
    return np.maximum(*_priced_changes(state, state.period)).sum(axis=1)


def _relaxed_redispatch(state: Any) -> Any:
    return state.above(*_priced_changes(state, slice(None))).sum()


SHEDDING = Term(
    name="shedding",
    unit="MW",
    total_unit="MWh",
    of_state=shed_load,
    relaxed=_relaxed_shed_load,
    network_only=True,
    check=_may_shed,
)
REDISPATCH = Term(
    name="redispatch",
    unit="$/h",
    total_unit="$",
    of_state=redispatch,
    relaxed=_relaxed_redispatch,
    network_only=True,
)
