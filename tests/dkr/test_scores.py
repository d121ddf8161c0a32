import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy import nan

from jgamma import DataWarning, dkr


def test_scores_by_hand():
    observed, predicted = [1, 2, nan, 6], [2, 2, nan, 8]
    assert dkr.nse(observed, predicted) == pytest.approx(1 - 5 / 14)
    assert dkr.rmse(observed, predicted) == pytest.approx((5 / 3) ** 0.5)
    parts = [18 / (14 * 24) ** 0.5, (24 / 14) ** 0.5, 4 / 3]
    assert dkr.kge(observed, predicted) == pytest.approx(1 - np.linalg.norm(np.subtract(parts, 1)))
    assert dkr.kge(observed, [3] * 4) == pytest.approx(1 - 2**0.5)
    assert dkr.coverage(observed, [1, 3, 0, 0], [1, 4, 0, 9]) == pytest.approx(2 / 3)
    assert dkr.crps(observed, predicted) == 1


def test_crps_of_quantiles_agrees_with_the_normal_closed_form():
    y, normal = np.array([-1.0, 0.3, 2.0]), scipy.stats.norm
    exact = y * (2 * normal.cdf(y) - 1) + 2 * normal.pdf(y) - np.pi**-0.5
    quantiles = normal.ppf((np.arange(2000) + 0.5) / 2000)[::-1]
    assert dkr.crps(y, pd.DataFrame([quantiles] * 3)) == pytest.approx(exact.mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("observed", "predicted", "message"),
    [
        ([1, 2], [1, nan], "predicted is missing .* row 1"),
        ([1, 2], [1], "lengths differ"),
        ([nan, nan], [1, 2], "no values"),
        ([1, 1], [1, 2], "constant"),
    ],
)
def test_no_prediction_is_silently_left_out(observed, predicted, message):
    with pytest.raises(ValueError, match=message):
        dkr.nse(observed, predicted)


def test_masked_values_are_missing():
    observed = np.ma.masked_less([1, 2, -999, 6], 0)
    assert dkr.nse(observed, [2, 2, 5, 8]) == pytest.approx(1 - 5 / 14)
    members = np.ma.masked_greater([[0, 1e20, 2], [1, 3, 2]], 1e10)
    assert dkr.crps([1.0, 2.0], members) == pytest.approx((1 / 2 + 2 / 9) / 2)
    with pytest.raises(ValueError, match=r"ensemble is missing .* row 0"):
        dkr.crps([1.0, 2.0], np.ma.masked_not_equal(members, 3))


def test_an_ensemble_is_matched_by_its_dates():
    days = pd.date_range("2020", periods=3)
    members = pd.DataFrame([[0, 2], [1, 5], [4, 4]], days, dtype="Int64")
    assert dkr.crps(pd.Series([1, 2, 3], days), members[::-1]) == pytest.approx(2.5 / 3)


@pytest.mark.parametrize("score", [dkr.nse, dkr.kge, dkr.rmse, dkr.crps])
@pytest.mark.parametrize("code", [-999, -9999, -99.9, -9])
def test_negative_codes_are_refused(score, code):
    clean, coded = [1.2, 2.5, 2.2, 5, 4.4], [1, 3, code, 6, 4]
    for pair in (coded, clean), (clean, coded):
        with pytest.raises(
            ValueError, match=rf"negative.* \({code}\) at row 2; set observed to NaN"
        ):
            score(*pair)
    assert score([1.2, 2.5, nan, 5, 4.4], coded) == score([1.2, 2.5, 5, 4.4], [1, 3, 6, 4])


def test_log_flows_are_scored_and_a_lone_negative_value_gets_a_warning():
    assert dkr.rmse([-2, -0.5, 1, 3], [-1, -1.5, 0, 4]) == 1
    with pytest.warns(DataWarning, match=r"negative .*\(-1\) at row 1 and 1 more"):
        dkr.rmse([2, -1, -1, 3], [1, 2, 3, 4])
