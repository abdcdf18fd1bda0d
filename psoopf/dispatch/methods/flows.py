"""A method's outputs as set points."""

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.model.fleet import Fleet


def with_flows(fleet: Fleet, p_mw: Array) -> Setpoints:
    """The outputs with the cheapest tie flows that suit them. A solver's own may go round in circles."""
    setpoints = outputs_of(fleet, p_mw)
    if not fleet.ties:
        return setpoints
    flows = audit_dispatch(fleet, setpoints).tables["ties"]["p_mw"]
    return setpoints.changed(tie_mw=np.reshape(flows, (fleet.periods, -1)))


def outputs_of(fleet: Fleet, p_mw: Array) -> Setpoints:
    """With the commitment, if the fleet holds one."""
    return Setpoints(p_mw=p_mw, on=None if fleet.held_on is None else fleet.held_on.astype(float))
