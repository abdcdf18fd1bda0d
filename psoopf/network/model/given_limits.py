"""The options `voltage_band` and `max_loading`, which set one limit for the whole net."""

import copy
from typing import Any

import numpy as np

from psoopf.core.arrays import Mask
from psoopf.core.errors import InputError, number
from psoopf.network.model.net_tables import SIDES, numbers


def check_band(value: Any) -> tuple[float, float]:
    try:
        low, high = (float(part) for part in (value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(
            f"voltage_band is two voltages in per unit with decimal points, such as 0.95,1.05, not {value!r}."
        ) from None
    if number("The lower end of voltage_band", low, 0, 1.5) >= number("Its upper end", high, 0.5, 1.9):
        raise InputError(f"voltage_band must rise, but goes from {low:g} to {high:g}. Swap its ends.")
    return low, high


def with_band(net: Any, low: float, high: float, only_missing: bool = False) -> Any:
    """A bus whose two limits are equal is held at that voltage, and stays so."""
    net = copy.copy(net)
    net["bus"] = bus = net.bus.copy()
    own_low, own_high = numbers(bus, "min_vm_pu", 0), numbers(bus, "max_vm_pu", 2)
    held = own_low == own_high
    bus["min_vm_pu"] = np.where(held | (only_missing & (own_low > 0)), own_low, low)
    bus["max_vm_pu"] = np.where(held | (only_missing & (own_high < 2)), own_high, high)
    return net


def is_rated(net: Any, table: str) -> Mask:
    """False for a transformer that MATPOWER or PSS/E gave no rating, and whose sn_mva is only a base."""
    frame = net[table]
    if table == "trafo" and "max_s_mva" in frame:
        return numbers(frame, "sn_mva") != net.sn_mva
    return np.full(len(frame), table != "impedance")


def with_max_loading(net: Any, percent: float, only_missing: bool = False) -> Any:
    """It is a share of the limit in MVA where a branch has one, and else of its rated current."""
    net = copy.copy(net)
    for table in SIDES:
        net[table] = frame = net[table].copy()
        in_mva, own = numbers(frame, "max_s_mva", 0) > 0, numbers(frame, "max_loading_percent")
        if in_mva.any() and not only_missing:
            frame["max_s_mva"] *= percent / 100
        by_current = np.where(own > 0, not only_missing, is_rated(net, table) & ~in_mva)
        if by_current.any():
            frame["max_loading_percent"] = np.where(by_current, percent, own)
    return net
