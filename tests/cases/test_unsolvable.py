"""A net that pandapower itself cannot solve is refused with the element at fault."""

import numpy as np
import pandapower as pp
import pytest
from small_nets import tap, trafo, two_buses

import psoopf as po


def three_windings(vk=(10, 11, 12), **more):
    net = two_buses()
    for own, changer in (((10, 11, 12), {}), (vk, more)):
        mv, lv = pp.create_buses(net, 2, [20, 10])
        pp.create_transformer3w_from_parameters(
            net, 1, mv, lv, 110, 20, 10, 40, 40, 40, *own, 0, 0, 0, 0, 0, **changer
        )
    return net


def ideal_at_star_point():
    changer = tap(tap_changer_type="Ideal", tap_step_percent=np.nan, tap_step_degree=2)
    return three_windings(tap_at_star_point=True, **changer)


def two_kinds_of_step():
    net = two_buses()
    for k in range(5):
        trafo(
            net,
            1,
            pp.create_bus(net, 20),
            name=f"T{k}",
            **tap(tap_changer_type="Ideal", tap_step_degree=int(k == 3)),
        )
    return net


@pytest.mark.parametrize("run", [po.audit, lambda net: po.solve(net, "ipopt")], ids=["audit", "solve"])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (ideal_at_star_point, "trafo3w 1 has an Ideal tap at its star point"),
        (lambda: three_windings((10, 10, 20)), "at trafo3w 1, with .*zero impedance"),
        (two_kinds_of_step, r"at trafo 3 \(T3\), with 'Both tap_step_degree"),
    ],
)
def test_the_message_names_the_element(make, message, run):
    with pytest.raises(po.InputError, match=message):
        run(make())
