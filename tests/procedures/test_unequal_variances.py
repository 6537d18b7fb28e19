import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcmodels as mc

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "procedures.json").read_text())
METHODS = ["games_howell", "dunnett_t3"]
CASES = pytest.mark.parametrize("case", REFERENCE["one_way"], ids=lambda case: case["data"])


def fit(**groups):
    return mc.OneWay.from_wide(groups).fit()


@CASES
@pytest.mark.parametrize("method", METHODS)
def test_pairs_agree_with_r_from_data_and_from_summaries(method, case):
    data, (response, factor) = mc.datasets.load(case["data"]), case["formula"].split(" ~ ")
    groups = data.groupby(factor, observed=True)[response]
    summaries = mc.OneWay.from_summary(groups.mean(), groups.size(), std=groups.std())
    for model in (mc.OneWay(case["formula"], data), summaries):
        frame = model.fit().compare(method).summary_frame()
        assert_allclose(frame["pvalue"], case["pvalues"][method], atol=1e-7)
        assert_allclose(frame["df"], case["welch_df"])
        assert_allclose(frame["std_err"], case["welch_std_err"])


@CASES
def test_welch_anova_agrees_with_r(case):
    results = mc.OneWay(case["formula"], mc.datasets.load(case["data"])).fit()
    assert_allclose(results.welch_anova().iloc[0][["F", "df", "df_den", "PR(>F)"]], case["welch_anova"])
    text = " ".join(results.compare("games_howell").summary().as_text().split())
    assert f"Welch's test of equal means: F = {case['welch_anova'][0]:.4g}" in text
    assert "own variance" in text and "(approximate)" in text


@pytest.mark.parametrize("method", METHODS)
def test_an_interval_ends_at_zero_when_alpha_is_its_pvalue(method):
    results = fit(A=[1, 2], B=[17, 18, 29], C=[2.5, 3, 4, 3.1, 9, 4])
    for row, pvalue in enumerate(results.compare(method).summary_frame()["pvalue"]):
        found = results.compare(method, alpha=pvalue).summary_frame().loc[row]
        assert_allclose(found["upper"] - found["estimate"], abs(found["estimate"]), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_two_groups_give_welchs_t_test(method):
    a, b = [1, 2, 4, 9], [7, 7.5, 8.4]
    pvalue = fit(A=a, B=b).compare(method).summary_frame()["pvalue"]
    assert_allclose(pvalue, stats.ttest_ind(a, b, equal_var=False).pvalue)


def test_t3_takes_a_contrast_with_satterthwaites_df():
    results = mc.OneWay.from_summary([1, 2, 6, 9], [4, 6, 5, 1], std=[2, 6, 1, np.nan]).fit()
    row = results.compare("dunnett_t3", contrasts={"c": [-0.5, -0.5, 1, 0]}).summary_frame().loc[0]
    variance = 0.25 + 1.5 + 0.2
    df = variance**2 / (0.25**2 / 3 + 1.5**2 / 5 + 0.2**2 / 4)
    assert_allclose([row["df"], row["pvalue"]], [df, 2 * stats.t.sf(4.5 / np.sqrt(variance), df)])
    with pytest.warns(mc.MCModelsWarning, match="with 4 of"):
        assert (
            results.compare("dunnett_t3", contrasts={"c": [1, 0, 0, -1]}).summary_frame()["pvalue"].isna()[0]
        )


@pytest.mark.parametrize("method", METHODS)
def test_two_constant_groups_leave_the_other_pairs_standing(method):
    results = fit(A=[0.1, 0.1, 0.1], B=[0.7, 0.7, 0.7], C=[2, 3, 4])
    with pytest.warns(mc.MCModelsWarning, match=r"\('B', 'A'\).*undefined"):
        comparison = results.compare(method)
    frame = comparison.summary_frame()
    assert frame["pvalue"].isna().tolist() == [True, False, False]
    assert not frame.loc[0, "reject"] and frame.loc[0, "estimate"] == pytest.approx(0.6)
    assert_allclose(frame["df"][1:], 2)
    with pytest.raises(mc.DesignError, match="no variation in 'A', 'B'"):
        results.welch_anova()


@pytest.mark.parametrize("method", METHODS)
def test_a_group_of_one_is_left_out_of_the_family(method):
    groups = {"A": [1, 2, 3], "B": [7, 8, 11], "C": [2, 3, 5]}
    with pytest.warns(mc.MCModelsWarning, match="with 'D' of"):
        pvalues = fit(**groups, D=[5]).compare(method).summary_frame()["pvalue"]
    assert_allclose(pvalues.dropna(), fit(**groups).compare(method).summary_frame()["pvalue"])
    with pytest.raises(mc.DesignError, match="only one value in 'D'"):
        fit(**groups, D=[5]).welch_anova()


def test_what_has_no_group_variances_is_refused():
    pooled = mc.OneWay.from_summary([1, 2, 3], 4, mse=1).fit()
    with pytest.raises(mc.DesignError, match="std="):
        pooled.welch_anova()
    for results in (pooled, mc.RCBD("yield ~ variety + location", mc.datasets.load("barley")).fit()):
        with pytest.raises(mc.UnsuitableMethodError, match="independent groups"):
            results.compare("games_howell")
