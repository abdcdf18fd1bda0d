"""Our shortcuts through pandapower do not reach the user's own calls."""

from concurrent.futures import ThreadPoolExecutor

from pandapower import build_branch

from psoopf.network.model.startup import uncompiled


def test_another_thread_and_a_later_call_get_pandapowers_own_function(monkeypatch):
    def compiled():
        return "compiled"

    compiled.py_func = lambda: "plain"
    monkeypatch.setattr(build_branch, "get_values", compiled)
    with uncompiled(), ThreadPoolExecutor(1) as pool:
        with uncompiled():
            pass
        assert build_branch.get_values() == "plain"
        assert pool.submit(lambda: build_branch.get_values()).result() == "compiled"
    assert build_branch.get_values is compiled
