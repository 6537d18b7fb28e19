"""scale="response" against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mcmodels as mc

CHICKS = mc.datasets.load("chick_weights").assign(p=lambda data: data["weight"] / 500)
GEOMETRIC = CHICKS.groupby("feed")["weight"].apply(stats.gmean)


def fit(response):
    return mc.OneWay(f"{response} ~ feed", CHICKS).fit()


@pytest.mark.parametrize(
    "response",
    [
        "log2(weight)",
        "np.log10(weight)",
        "log(weight, 3)",
        "I(log(weight) / log(7))",
        "np.emath.logn(5, weight)",
        "I(100 * log(weight / 1000) + 2)",
        "I(-log10(weight))",
        "log(1 / weight)",
    ],
)
def test_a_log_of_any_base_gives_geometric_means_and_ratios(response):
    columns = ["estimate", "pvalue", "lower", "upper"]
    frame = fit(response).compare(scale="response").summary_frame()
    assert_allclose(frame["estimate"], GEOMETRIC[frame["level"]].to_numpy() / GEOMETRIC[frame["versus"]])
    assert_allclose(frame[columns], fit("log(weight)").compare(scale="response").summary_frame()[columns])
    assert_allclose(fit(response).means(scale="response"), fit("log(weight)").means(scale="response"))
    letters = fit(response).compare(scale="response").letters()
    assert_allclose(letters["mean"], GEOMETRIC.sort_values(ascending=False))
    assert letters["letters"].iloc[0] == "a"


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("sqrt(weight)", np.square),
        ("sqrt(weight + 3/8)", lambda z: z**2 - 3 / 8),
        ("log(weight + 1)", np.expm1),
        ("np.log1p(weight)", np.expm1),
        ("I(1 / weight)", np.reciprocal),
        ("I((weight ** 0.3 - 1) / 0.3)", lambda z: (0.3 * z + 1) ** (1 / 0.3)),
        ("arcsin(sqrt(p))", lambda z: np.sin(z) ** 2),
    ],
)
def test_other_transformations_give_back_transformed_means_and_keep_their_differences(response, inverse):
    results = fit(response)
    plain, back = results.means(), results.means(scale="response")
    assert_allclose(back["mean"], inverse(plain["mean"]))
    assert_allclose(back[["lower", "upper"]], np.sort(inverse(plain[["lower", "upper"]]), axis=1))
    step = 1e-4 * plain["std_err"]
    assert_allclose(
        back["std_err"], abs(inverse(plain["mean"] + step) - inverse(plain["mean"] - step)) / 2e-4
    )
    assert results.compare(scale="response").summary_frame().equals(results.compare().summary_frame())
    assert "Differences stay on the scale" in results.compare(scale="response").summary().as_text()


def test_a_logit_gives_odds_ratios():
    results = fit("logit(p)")
    assert_allclose(results.means(scale="response")["mean"], special.expit(results.means()["mean"]))
    assert_allclose(
        *(
            f(results.compare(scale=s).summary_frame()["upper"])
            for f, s in [(np.exp, None), (abs, "response")]
        )
    )


@pytest.mark.parametrize("response", ["np.sin(weight)", "I(weight * p)", "I((weight - 250) ** 2)"])
def test_a_transformation_that_cannot_be_undone_is_refused(response):
    with pytest.raises(mc.OptionError, match="one-to-one"):
        fit(response).compare(scale="response")


def test_without_a_transformation_the_scales_are_the_same():
    assert fit("weight").means(scale="response").equals(fit("weight").means())
