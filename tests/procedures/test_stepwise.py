import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mcmodels as mc

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "procedures.json").read_text())
METHODS = ["holm", "fdr_bh", "fdr_by"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", REFERENCE["one_way"], ids=lambda case: case["data"])
def test_pvalues_agree_with_r(method, case):
    results = mc.OneWay(case["formula"], mc.datasets.load(case["data"])).fit()
    assert_allclose(results.compare(method).summary_frame()["pvalue"], case["pvalues"][method], rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@given(means=st.lists(st.integers(0, 12), min_size=2, max_size=7), alpha=st.sampled_from([0.01, 0.05, 0.3]))
def test_the_critical_value_decides_as_the_pvalue_does(method, means, alpha):
    family = mc.Family.all_pairs(mc.OneWay.from_summary(means, 4, mse=7).fit().level_means())
    outcome = mc.registered_procedures()[method]().run(family, alpha)
    assert np.array_equal(np.abs(family.statistic) >= outcome.critical, outcome.pvalue <= alpha)


def test_holm_keeps_the_critical_value_of_the_step_at_which_it_stopped():
    results = mc.OneWay("weight ~ group", mc.datasets.load("plant_growth")).fit()
    expected = stats.t.isf(0.025 / np.array([2, 2, 3]), 27)
    assert_allclose(results.compare("holm").summary_frame()["critical"], expected)


def test_benjamini_hochberg_claims_control_only_where_it_is_proved():
    results = mc.OneWay.from_summary([1, 2, 4, 3], 4, mse=1).fit()
    assert "(conservative)" in results.compare("fdr_bh", contrasts="polynomial").summary().as_text()
    assert "(approximate)" in results.compare("fdr_bh").summary().as_text()
    assert "(conservative)" in results.compare("fdr_by").summary().as_text()


@pytest.mark.parametrize("method", METHODS)
def test_the_means_themselves_are_refused(method):
    with pytest.raises(mc.UnsuitableMethodError, match="bonferroni"):
        mc.OneWay.from_summary([1, 2, 4], 4, mse=1).fit().means(method=method)
