"""pandapower's load flow, with its traps disarmed and with other starts to fall back on."""

import warnings
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandapower as pp

from psoopf.core.arrays import Complex
from psoopf.core.errors import InputError
from psoopf.network.model.culprit import explained
from psoopf.network.model.startup import copy_net, uncompiled

# runpp compares tolerance_mva with a mismatch in per unit. The first is a thousandth of the audit's
# tolerance; rounding can keep a net with very short lines above that, so later tries ask for less.
_TRIES: tuple[dict[str, Any], ...] = (
    {"init": "auto", "tolerance_mva": 1e-9, "max_iteration": 15},
    {"init": "dc", "tolerance_mva": 2e-8, "max_iteration": 30},
    {"init": "flat", "tolerance_mva": 2e-8, "max_iteration": 30},
)


def run_load_flow(net: Any, start: Complex | None = None) -> bool:
    """Fill the result tables of `net`, and say whether the load flow converged.

    `start` holds voltages, by bus, to try before runpp's own starts.

    numba would take seconds to compile and gain nothing on one load flow. lightsim2grid would make the
    answer depend on what is installed.
    """
    options, net.user_pf_options = net.user_pf_options, {}
    try:
        return any(
            _converges(net, settings) for settings in chain(_from(net, start), _behind_shifters(net), _TRIES)
        )
    finally:
        net.user_pf_options = options


def solvable(name: str, net: Any, start: Complex | None = None) -> bool:
    """The same, for a user's net: whatever pandapower cannot make sense of is bad input."""
    try:
        return run_load_flow(net, start)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"{name}: pandapower cannot run a load flow of this net: {explained(net, error)}"
        ) from None


def _from(net: Any, start: Complex | None) -> Iterator[dict[str, Any]]:
    if start is not None:
        v = np.where(np.isfinite(start), start, 1.0)
        # As lists: where a net has a trafo3w or an xward, runpp fails on a Series or an array.
        vm, va = np.abs(v).tolist(), np.angle(v, deg=True).tolist()
        for tolerance in (1e-9, 2e-8):
            yield {"init_vm_pu": vm, "init_va_degree": va, "tolerance_mva": tolerance, "max_iteration": 20}


def _behind_shifters(net: Any) -> Iterator[dict[str, Any]]:
    """A DC start that knows the phase shifters among the impedances, if there are any. runpp's own does not.

    In the DC model a shift φ acts like φ/x injected at the from-bus and drawn at the to-bus.
    """
    if not len(net.impedance):
        return
    table = net.impedance[net.impedance.in_service]
    z_ft, z_tf = (table.rft_pu + 1j * table.xft_pu).to_numpy(), (table.rtf_pu + 1j * table.xtf_pu).to_numpy()
    shift = np.angle(z_tf / z_ft) / 2
    if not (np.abs(shift) > 1e-6).any() or not z_ft.imag.all():
        return
    twin, p_mw = copy_net(net), shift / z_ft.imag * table.sn_mva.to_numpy()
    pp.create_sgens(twin, np.r_[table.from_bus, table.to_bus], np.r_[p_mw, -p_mw])
    with warnings.catch_warnings(), uncompiled():
        warnings.simplefilter("ignore")
        pp.rundcpp(twin, numba=False)
    for tolerance in (1e-9, 2e-8):
        yield {
            "init_va_degree": twin.res_bus.va_degree.fillna(0).tolist(),
            "tolerance_mva": tolerance,
            "max_iteration": 20,
        }


def _converges(net: Any, settings: dict[str, Any]) -> bool:
    gen = net.gen
    if len(net.dcline):
        net.gen = gen.copy()  # runpp adds two gens for each DC line, and leaves them there if it fails
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"), uncompiled():
            warnings.simplefilter("ignore")
            pp.runpp(net, numba=False, lightsim2grid=False, **settings)
    except (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
        return False
    finally:
        net.gen = gen
    return True
