"""Dunnett's methods, max-t, Westfall's method and the analysis of means."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmodels as mc
from mcmodels.distributions import hsu_constrained, max_modulus, student

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "largest_t.json").read_text())
CONTRASTS = {f"c{number}": weights for number, weights in enumerate(R["weights"])}


@pytest.fixture(scope="module")
def chicks():
    return mc.OneWay("weight ~ feed", mc.datasets.load("chick_weights")).fit()


@pytest.fixture(scope="module")
def barley():
    return mc.RCBD("yield ~ variety + location", pd.read_csv(REFERENCE / "data/barley_missing.csv")).fit()


def one_way(means, nobs):
    return mc.OneWay.from_summary(list(means), list(nobs), mse=1.0, levels=list(range(len(means)))).fit()


def table(results, method, **options):
    return results.compare(method, **options).summary_frame()


def assert_single_step(frame, expected):
    assert_allclose(frame["estimate"], expected["estimate"], rtol=1e-9)
    assert_allclose(frame["pvalue"], expected["pvalue"], rtol=0, atol=1e-4)
    assert_allclose(frame["critical"], expected["critical"], rtol=0, atol=1e-3)


def test_maxt_against_multcomp(chicks, barley):
    assert_single_step(table(chicks, "maxt", contrasts=CONTRASTS), R["maxt_contrasts"])
    outcome = mc.MaxT().run(mc.Family.each_mean(barley.level_means()), 0.05)
    assert outcome.critical == pytest.approx(R["maxt_means"]["critical"], abs=1e-3)


def test_anom_against_multcomp(chicks):
    frame = table(chicks, "anom")
    assert_single_step(frame, R["anom"])
    assert set(frame["versus"]) == {"grand mean"}


def test_anom_of_correlated_means_is_maxt_on_its_contrasts(barley):
    frame, weights = table(barley, "anom"), mc.ANOM().family(barley.level_means()).weights
    shares, nobs = 1 - weights.diagonal(), barley.means()["nobs"].to_numpy()
    assert_allclose(shares, nobs / nobs.sum(), atol=0.01)
    assert_single_step(frame, table(barley, "maxt", contrasts=dict(enumerate(weights))))


@pytest.mark.parametrize(
    ("name", "fit", "method", "options"),
    [
        ("westfall_contrasts", "chicks", "westfall", {"contrasts": CONTRASTS}),
        ("westfall_blocks", "barley", "westfall", {}),
        ("stepdown", "chicks", "dunnett_stepdown", {"control": "soybean"}),
        ("stepdown_less", "chicks", "dunnett_stepdown", {"control": "soybean", "alternative": "less"}),
        ("stepdown_blocks", "barley", "dunnett_stepdown", {"control": "M"}),
        ("dunnett_greater", "chicks", "dunnett", {"control": "soybean", "alternative": "greater"}),
    ],
)
def test_pvalues_against_multcomp(request, name, fit, method, options):
    assert_allclose(
        table(request.getfixturevalue(fit), method, **options)["pvalue"], R[name], rtol=0, atol=1e-4
    )


def test_maxt_reduces_to_the_named_methods(chicks):
    columns = ["critical", "pvalue", "lower", "upper"]
    balanced = mc.ANCOVARandomCovariate("accidents ~ licensing + previous", mc.datasets.load("liquor")).fit()
    assert_allclose(table(balanced, "maxt")[columns], table(balanced, "tukey")[columns], rtol=1e-9)
    dunnett = table(chicks, "dunnett", control="soybean")
    weights = {level: {level: 1, "soybean": -1} for level in dunnett["level"]}
    assert_allclose(table(chicks, "maxt", contrasts=weights)[columns], dunnett[columns], rtol=1e-9)
    apart = table(chicks, "maxt", pairs=[("casein", "linseed"), ("soybean", "sunflower")])
    assert_allclose(apart["critical"], max_modulus.isf(0.05, 2, 65), rtol=1e-9)
    twice = table(chicks, "maxt", contrasts={"a": [1, -1, 0, 0, 0, 0], "b": [-3e5, 3e5, 0, 0, 0, 0]})
    assert_allclose(twice["critical"], student.isf(0.025, 65), rtol=1e-9)


def test_one_sided_dunnett_with_covariates_is_hsus_law():
    results = mc.ANCOVARandomCovariate("accidents ~ licensing + previous", mc.datasets.load("liquor")).fit()
    frame = table(results, "dunnett", control="store", alternative="less")
    assert_allclose(frame["pvalue"], hsu_constrained.sf(-frame["statistic"] * np.sqrt(2), 3, 8, 1), rtol=1e-9)
    assert np.all(frame["lower"] == -np.inf)


def test_westfall_on_three_means_is_tukey_and_then_plain_t_tests():
    results = one_way([0, 1.4, 3], [5, 5, 5])
    expected = np.where(
        [False, True, False], table(results, "tukey")["pvalue"], table(results, "lsd")["pvalue"]
    )
    assert_allclose(table(results, "westfall")["pvalue"], expected, rtol=1e-9)


def test_westfall_gives_a_repeated_contrast_one_pvalue():
    contrasts = {"a": [1, -1, 0], "again": [-2, 2, 0], "b": [0, 1, -1]}
    frame = table(one_way([0, 1.4, 2], [5, 5, 5]), "westfall", contrasts=contrasts)
    assert frame["pvalue"][0] == frame["pvalue"][1] < frame["pvalue"][2]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(-2, 2), st.sampled_from([3, 8])), min_size=2, max_size=4))
def test_stepping_down_only_gains(trial):
    results = one_way(*zip(*trial, strict=True))
    for methods, options in [
        (("lsd", "westfall", "maxt", "sidak"), {}),
        (("dunnett_stepdown", "dunnett"), {"control": 0}),
    ]:
        pvalues = [table(results, method, **options)["pvalue"] for method in methods]
        assert np.all(np.diff(pvalues, axis=0) > -2e-4)


@pytest.mark.parametrize(("method", "options"), [("maxt", {}), ("anom", {}), ("dunnett", {"control": "M"})])
def test_pvalues_and_intervals_agree_at_the_very_threshold(barley, method, options):
    for pvalue in table(barley, method, **options)["pvalue"][:4]:
        frame = table(barley, method, alpha=pvalue, **options)
        assert frame["reject"].tolist() == (frame["statistic"].abs() >= frame["critical"]).tolist()
        assert (frame["statistic"].abs() - frame["critical"]).abs().min() < 1e-4


@pytest.mark.parametrize("method", ["maxt", "westfall", "anom", "dunnett", "dunnett_stepdown", "mcb"])
def test_satterthwaite_df_make_the_result_approximate(method):
    results = mc.MixedTwoWay(
        "score ~ machine * worker", pd.read_csv(REFERENCE / "data/machines_unbalanced.csv")
    ).fit()
    comparison = results.compare(method, **({"control": "A"} if "dunnett" in method else {}))
    frame = comparison.summary_frame()
    assert frame["df"].nunique() > 1 and "(approximate)" in comparison.summary().as_text()
    single = student.isf(0.05 if method == "mcb" else 0.025, frame["df"])
    assert np.all(
        (single * (1 - 1e-9) <= frame["critical"]) & (frame["critical"] < student.isf(0.05 / 6, frame["df"]))
    )


def test_summary_reports_sampling_only_where_it_was_used(chicks):
    assert "Monte Carlo" in " ".join(chicks.compare("maxt").summary().as_text().split())
    text = chicks.compare("dunnett", control="casein").summary().as_text()
    assert "(exact)" in text and "Monte" not in text


def test_refusals_name_a_way_out(chicks):
    with pytest.raises(mc.LimitError, match=r"up to 8 levels.*'holm'"):
        one_way(range(9), [3] * 9).compare("westfall")
    weights = np.random.default_rng(0).normal(size=(25, 6))
    with pytest.raises(mc.LimitError, match="5,000 ways"):
        chicks.compare("westfall", contrasts=dict(enumerate(weights - weights.mean(axis=1, keepdims=True))))
    with pytest.raises(mc.LimitError, match="'tukey'"):
        one_way(range(300), [3, 4] * 150).compare("maxt")
    with pytest.raises(mc.LimitError, match="'dunnett'"):
        one_way(range(1002), [3] * 1002).compare("dunnett_stepdown", control=0)
    with pytest.raises(mc.OptionError, match="Did you mean 'casein'"):
        chicks.compare("dunnett", control="caseine")
    with pytest.raises(mc.OptionError, match="needs the option control="):
        chicks.compare("dunnett")
    with pytest.raises(mc.OptionError, match="'two-sided'"):
        chicks.compare("dunnett", control="casein", alternative="larger")
