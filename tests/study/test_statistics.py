import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psoopf.study import statistics


def test_spread_of_a_sample_worked_by_hand():
    found = statistics.spread(np.array([2.0, 9.0, 4.0]))
    assert found == pytest.approx({"best": 2, "mean": 5, "median": 4, "worst": 9, "std": math.sqrt(13)})
    assert math.isnan(statistics.spread(np.array([2.0]))["std"])
    assert all(map(math.isnan, statistics.spread(np.empty(0)).values()))


def test_hits_count_within_the_tolerance_also_below_zero():
    assert statistics.hits(np.array([100, 100.01, 100.011]), 100, 0.01) == 2
    assert statistics.hits(np.array([-100, -99.99, -99.989]), -100, 0.01) == 2


def test_three_values_all_below_three_others_have_the_exact_p_value():
    # 2 of the C(6, 3) = 20 orders are as extreme.
    assert statistics.rank_test(np.array([1.0, 2, 3]), np.array([4.0, 5, 6])) == pytest.approx((0.1, 1))


@pytest.mark.filterwarnings("error")
def test_infeasible_trials_rank_last_and_rounding_is_no_difference():
    assert statistics.rank_test(np.array([1, np.inf, np.inf]), np.array([2.0, 3, 4]))[1] == pytest.approx(
        1 / 3
    )
    assert statistics.rank_test(np.full(30, 1e4), np.full(30, 1e4 + 1e-9)) == (1, 0.5)
    assert statistics.rank_test(np.full(3, np.inf), np.full(3, np.inf)) == (1, 0.5)


def test_holms_correction_worked_by_hand():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.6, 0.9]) == [1, 1]


def test_a_range_holds_its_lower_edge():
    assert statistics.frequencies(np.array([1, 1.5, 2, 3.9]), [1, 2, 3, 4]) == [2, 1, 1]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=20))
def test_round_ranges_hold_every_value_and_none_at_the_ends_is_empty(values):
    counts = statistics.frequencies(np.array(values), statistics.round_edges(np.array(values)))
    assert sum(counts) == len(values)
    assert counts[0] and counts[-1] and len(counts) <= statistics.RANGES + 2
