"""Load shedding. What a load sheds is an sgen beside it, at its power factor and the value of lost load."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.errors import Unsupported
from psoopf.network.model.net_tables import SHED_COLUMN, append_rows, controllable, element_names, numbers
from psoopf.network.model.source import Profile
from psoopf.network.model.startup import copy_net
from psoopf.network.model.topology import Topology
from psoopf.network.model.unit_keys import TERMS_COLUMN


def with_shedding(
    net: Any, topology: Topology, profile: Profile, load_p: Array | None, cost_per_mwh: float
) -> tuple[Any, Profile]:
    """`load_p` holds the loads' P by period. A load's column lost_load_cost replaces `cost_per_mwh`."""
    load, names = net.load, element_names(net, ["load"])
    p_mw, q_mvar = numbers(load, "p_mw"), numbers(load, "q_mvar")
    by_period = (p_mw[None] if load_p is None else load_p).clip(0) * numbers(load, "scaling", 1)
    rows = np.flatnonzero(topology.active("load") & ~controllable(net, "load") & by_period.any(axis=0))
    for index in load.index[rows]:
        if ("load", index) in profile.q_mvar or not load.p_mw[index]:
            raise Unsupported(f"{names['load', index]} has no constant power factor, so it cannot be shed.")
    net, first = copy_net(net), int(max(net.sgen.index, default=-1)) + 1
    prices = numbers(load, "lost_load_cost", cost_per_mwh)
    terms = [json.dumps({"polynomial": [0, prices[k]], "q_per_p": q_mvar[k] / p_mw[k]}) for k in rows]
    append_rows(
        net,
        "sgen",
        range(first, first + len(rows)),
        name=[f"shed {names['load', index]}" for index in load.index[rows]],
        bus=load.bus.iloc[rows],
        controllable=True,
        max_p_mw=by_period[:, rows].max(axis=0),
        **dict.fromkeys(("p_mw", "q_mvar", "min_p_mw"), 0.0),
        scaling=1.0,
        **{TERMS_COLUMN: terms, SHED_COLUMN: load.index[rows]},
    )
    most = {("sgen", first + j): by_period[:, k] for j, k in enumerate(rows if load_p is not None else ())}
    return net, replace(profile, p_mw=profile.p_mw | most)


def fold_into_loads(net: Any) -> None:
    """Take what is shed off the loads themselves, as the user's own net would show it."""
    shed = net.sgen[np.isfinite(numbers(net.sgen, SHED_COLUMN))]
    if len(shed):
        loads, columns = shed[SHED_COLUMN].astype(int), ["p_mw", "q_mvar"]
        net.load.loc[loads, columns] -= shed[columns].to_numpy() / net.load.scaling[loads].to_numpy()[:, None]
        net.sgen = net.sgen.drop(index=shed.index, columns=SHED_COLUMN)
