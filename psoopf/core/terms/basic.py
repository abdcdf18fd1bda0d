"""Cost, loss, voltage deviation and emission. The kernels sum these four as they go."""

from dataclasses import astuple
from operator import attrgetter
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.costs import Emission, emitted
from psoopf.core.errors import InputError
from psoopf.core.state import State
from psoopf.core.terms.term import Term


def cost(state: State) -> Array:
    return state.cost


def loss(state: State) -> Array:
    return state.loss_mw


def _has_losses(case: Any) -> None:
    if case.kind == "dispatch" and case.losses is None:
        raise InputError(f"{case.name} has no loss coefficients, so it has no loss to minimise. Add them.")


def voltage_deviation(state: State) -> Array:
    """Σ |V − 1| over the load buses."""
    return np.abs(state.vm_pu[:, state.load_buses] - 1).sum(axis=1)


def relaxed_voltage_deviation(state: Any) -> Any:
    """The last of the three is the chord of V − 1 in V², from 1 p.u. to the upper limit."""
    at = (slice(None), state.load_buses)
    vm, top = state.vm_pu[at], np.maximum(state.vm_range_pu[1][at], 1)
    return state.above(1 - vm, vm - 1, (state.squared_vm_pu[at] - 1) / (1 + top)).sum()


def emission(state: State) -> Array:
    coefficients = np.array([astuple(unit.emission or Emission()) for unit in state._units])
    return (emitted(coefficients.T, state.p_mw) * state.on).sum(axis=1)


def _has_emission(case: Any) -> None:
    if all(unit.emission is None for unit in case.units):
        raise InputError(
            f"{case.name} has no emission coefficients. Add them to a copy of the case: `emission` in a "
            "case file, or the columns emission_c0, emission_c1 and emission_c2 in a unit table."
        )


COST = Term(name="cost", unit="$/h", total_unit="$", of_state=cost, relaxed=attrgetter("cost"))
LOSS = Term(
    name="loss", unit="MW", total_unit="MWh", of_state=loss, relaxed=attrgetter("loss_mw"), check=_has_losses
)
VOLTAGE = Term(
    name="voltage",
    unit="p.u.",
    total_unit="p.u. h",
    of_state=voltage_deviation,
    relaxed=relaxed_voltage_deviation,
    network_only=True,
)
EMISSION = Term(
    name="emission", unit="per hour", of_state=emission, relaxed=attrgetter("emission"), check=_has_emission
)
