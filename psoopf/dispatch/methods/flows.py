"""A method's outputs as set points."""

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.model.fleet import Fleet


def with_flows(fleet: Fleet, p_mw: Array) -> Setpoints:
    """The outputs with the cheapest tie flows that suit them. A solver's own may go round in circles."""
    if not fleet.ties:
        return Setpoints(p_mw=p_mw)
    flows = audit_dispatch(fleet, Setpoints(p_mw=p_mw)).tables["ties"]["p_mw"]
    return Setpoints(p_mw=p_mw, tie_mw=np.reshape(flows, (fleet.periods, -1)))
