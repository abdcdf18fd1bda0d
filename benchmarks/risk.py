"""The whole audit of 10,000 draws on ieee118, against 50 calls of pandapower's runpp on the same net."""

import common
import pandapower as pp

import psoopf as po

SAMPLES, CALLS = 10_000, 50

if __name__ == "__main__":
    result = po.solve("ieee118", "ipopt")
    net = result.to_pandapower()

    def draws() -> None:
        assert po.audit(result.case, result, samples=SAMPLES).risk.confirmed

    def load_flows() -> None:
        for _ in range(CALLS):
            pp.runpp(net, numba=True, lightsim2grid=False)

    draws()  # each compiles its own code first
    pp.runpp(net, numba=True, lightsim2grid=False)
    ours, theirs = common.least_seconds(draws, load_flows, repeats=7)
    figures = (f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", common.verdict(ours < theirs))
    common.print_table((f"{SAMPLES:,} draws, s", f"{CALLS} calls of runpp, s", "Ratio", "Met"), [figures])
