"""pandapower's load flow, with its traps disarmed and with other starts to fall back on."""

import warnings
from typing import Any

import numpy as np
import pandapower as pp

from psoopf.cases.net_startup import uncompiled
from psoopf.errors import InputError

# runpp compares tolerance_mva with a mismatch in per unit. The first is a thousandth of the audit's
# tolerance; rounding can keep a net with very short lines above that, so later tries ask for less.
_TRIES: tuple[dict[str, Any], ...] = (
    {"init": "auto", "tolerance_mva": 1e-9, "max_iteration": 15},
    {"init": "dc", "tolerance_mva": 2e-8, "max_iteration": 30},
    {"init": "flat", "tolerance_mva": 2e-8, "max_iteration": 30},
)


def run_load_flow(net: Any) -> bool:
    """Fill the result tables of `net`, and say whether the load flow converged.

    numba would take seconds to compile and gain nothing on one load flow. lightsim2grid would make the
    answer depend on what is installed.
    """
    options, net.user_pf_options = net.user_pf_options, {}
    try:
        return any(_converges(net, settings) for settings in _TRIES)
    finally:
        net.user_pf_options = options


def solvable(name: str, net: Any) -> bool:
    """The same, for a user's net: whatever pandapower cannot make sense of is bad input."""
    try:
        return run_load_flow(net)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, NotImplementedError) as error:
        raise InputError(f"{name}: pandapower cannot run a load flow of this net: {error}") from None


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
