import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mcmodels as mc

FOLDER = Path(__file__).parents[1] / "reference"
PEERS = json.loads((FOLDER / "field_trials.json").read_text())
BAYES = json.loads((FOLDER / "procedures.json").read_text())["bayes"]


def all_pairs(effects, df):
    k = len(effects)
    means = mc.LevelMeans(
        levels=pd.RangeIndex(k), effects=np.asarray(effects), unit_cov=np.ones(k), df=df, nobs=np.full(k, 2)
    )
    return mc.Family.all_pairs(means)


def with_f_ratio(q, f, ratio, t=0.0):
    """A family of q + 1 means with this F ratio, whose first pair has this statistic."""
    rest = np.r_[0, 0, np.linspace(-1, 1, q - 1)]
    effects = rest * np.sqrt((q * ratio - t * t) / (rest @ rest))
    effects[:2] = -t / np.sqrt(2), t / np.sqrt(2)
    return all_pairs(effects, float(f))


@pytest.mark.parametrize("trial", PEERS["scott_knott"], ids=lambda trial: str(len(trial["means"])))
def test_scott_knott_finds_the_groups_of_the_r_package(trial):
    results = mc.OneWay.from_summary(trial["means"], trial["n"], mse=trial["mse"]).fit()
    for alpha, groups in zip(trial["alphas"], trial["groups"], strict=True):
        letters = results.compare("scott_knott", alpha=alpha).letters()["letters"]
        assert letters.tolist() == [chr(ord("a") + group - 1) for group in groups]


def test_scott_knott_by_hand_with_unequal_sizes():
    frame = mc.OneWay.from_summary([0, 1, 8], [2, 4, 8], mse=2).fit().compare("scott_knott").summary_frame()

    def pvalue(between, total, sizes):
        pooled = (total + 11 * np.mean(2 / np.array(sizes))) / (len(sizes) + 11)
        return stats.chi2.sf(np.pi / (2 * (np.pi - 2)) * between / pooled, len(sizes) / (np.pi - 2))

    first, second = pvalue(37.5, 38, [2, 4, 8]), pvalue(0.5, 0.5, [2, 4])
    assert_allclose(frame["pvalue"], [second, first, first])


def test_scott_knott_makes_the_higher_of_two_equal_cuts():
    for shift in (0, 0.1, 0.7, -3.3, 1e9 / 7):
        pvalue = mc.ScottKnott().run(all_pairs(np.array([0.1, 2.6, 5.1]) + shift, np.inf), 0.05).pvalue
        assert pvalue[0] > pvalue[1] == pvalue[2]


@given(st.lists(st.integers(0, 15), min_size=3, max_size=9), st.sampled_from([0.01, 0.05, 0.4]))
def test_scott_knott_groups_never_overlap(means, alpha):
    letters = mc.OneWay.from_summary(means, 3, mse=4).fit().compare("scott_knott", alpha=alpha).letters()
    assert letters["letter_set"].map(len).eq(1).all() and letters["letters"].is_monotonic_increasing
    assert letters.groupby(letters["mean"].round(6))["letters"].nunique().eq(1).all()


def test_waller_duncan_agrees_with_agricolae():
    for row in PEERS["waller"]:
        outcome = mc.WallerDuncan(row["k_ratio"]).run(with_f_ratio(row["q"], row["f"], row["F"]), 0.05)
        # It bisects to 0.0005, and rounds to three decimals.
        assert outcome.critical == pytest.approx(row["t"], abs=1e-3), row


@pytest.mark.parametrize("row", BAYES, ids=lambda row: f"q={row['q']}")
def test_waller_duncan_agrees_with_bayes_theorem_by_double_integration(row):
    family = with_f_ratio(row["q"], row["f"], row["F"], row["t"])
    outcome = mc.WallerDuncan(row["k_ratio"] if row["k_ratio"] > 5 else 100).run(family, 0.05)
    assert_allclose(outcome.pvalue[0], min(5 / row["k_ratio"], 1), rtol=1e-8)
    if row["k_ratio"] > 5:
        assert_allclose(outcome.critical, row["t"], rtol=1e-8)


def test_waller_duncan_with_a_known_variance_and_a_huge_f():
    def loss(z):
        return stats.norm.pdf(z) + z * stats.norm.cdf(z)

    limit = optimize.brentq(lambda z: loss(z) / loss(-z) - 100, 1, 3)
    assert_allclose(mc.WallerDuncan().run(with_f_ratio(6, np.inf, 1e12), 0.05).critical, limit, rtol=1e-8)


@pytest.mark.parametrize("df", [1.0, 7.0, np.inf])
@pytest.mark.parametrize("spread", [0, 1e-8, 1, 1e12])
@pytest.mark.parametrize("k", [2, 30])
def test_waller_duncan_at_the_extremes(k, spread, df):
    family = all_pairs(spread * np.arange(k), df)
    outcome = mc.WallerDuncan().run(family, 0.05)
    assert np.isfinite(outcome.critical) and np.all((outcome.pvalue >= 0) & (outcome.pvalue <= 1))
    assert np.array_equal(outcome.pvalue <= 0.05, np.abs(family.statistic) >= outcome.critical)


def test_k_ratio_and_alpha_stand_for_each_other():
    results = mc.RCBD("yield ~ variety + location", mc.datasets.load("barley")).fit()
    given_ratio = results.compare("waller_duncan", k_ratio=500)
    assert given_ratio.alpha == 0.01
    assert given_ratio.summary_frame().equals(results.compare("waller_duncan", alpha=0.01).summary_frame())
    assert "no tail probability" in " ".join(given_ratio.summary().as_text().split())
    for bad in (5, -1, "100", np.inf):
        with pytest.raises(mc.OptionError, match="k_ratio"):
            results.compare("waller_duncan", k_ratio=bad)


@pytest.mark.parametrize("method", ["scott_knott", "waller_duncan"])
def test_random_covariates_are_taken_as_fixed(method):
    formula, data = "accidents ~ licensing + previous", mc.datasets.load("liquor")
    random, fixed = (model(formula, data).fit() for model in (mc.ANCOVARandomCovariate, mc.ANCOVA))
    assert_allclose(*(results.compare(method).summary_frame()["pvalue"] for results in (random, fixed)))
