"""MixedTwoWay against Hochberg and Tamhane's formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mcmodels as mc


def frame_of(values):
    index = pd.MultiIndex.from_product(map(range, values.shape), names=["a", "b", "k"])
    return index.to_frame(index=False).assign(y=values.ravel())


@given(st.integers(2, 5), st.integers(2, 5), st.integers(1, 3), st.integers(0, 1000), st.sampled_from("*+"))
def test_balanced_data_follow_the_closed_form(fixed, random, replicates, seed, operator):
    values = np.random.default_rng(seed).normal(size=(fixed, random, replicates))
    results = mc.MixedTwoWay(f"y ~ a {operator} b", frame_of(values)).fit()
    cells, df = values.mean(axis=2), (fixed - 1) * (random - 1)
    ms_a = random * replicates * cells.mean(axis=1).var(ddof=1)
    ms_b = fixed * replicates * cells.mean(axis=0).var(ddof=1)
    ms_ab = (
        replicates
        * np.sum((cells - cells.mean(axis=0) - cells.mean(axis=1)[:, None] + cells.mean()) ** 2)
        / df
    )

    table = results.anova()
    assert_allclose(table.loc[["a", "b"], "F"], [ms_a / ms_ab, ms_b / ms_ab], rtol=1e-10)
    assert table.loc["a", "error_term"] == ("a:b" if replicates > 1 else "Residual")
    assert table["df"].sum() == values.size - 1
    assert_allclose(table["sum_sq"].sum(), values.size * values.var())

    tukey = results.compare()
    assert_allclose(tukey.summary_frame()["std_err"], np.sqrt(2 * ms_ab / (random * replicates)), rtol=1e-11)
    assert (tukey.summary_frame()["df"] == df).all()
    assert "(exact)" in tukey.summary().as_text()

    total, means = ms_b + (fixed - 1) * ms_ab, results.means()
    assert_allclose(means["mean"], cells.mean(axis=1))
    assert_allclose(means["std_err"], np.sqrt(total / values.size))
    assert_allclose(means["df"], total**2 / (ms_b**2 / (random - 1) + ((fixed - 1) * ms_ab) ** 2 / df))
    assert_allclose(results.level_means().random_means, cells.T)

    expected = [(ms_b - ms_ab) / (fixed * replicates), ms_ab]
    if replicates > 1:
        ms_e = values.var(axis=2, ddof=1).mean()
        expected[1:] = [(ms_ab - ms_e) / replicates, ms_e]
    components = results.variance_components()
    assert_allclose(components["variance"], expected)
    assert components["negative"].tolist() == [value < 0 for value in expected]
    assert ("estimated as negative" in " ".join(results.summary().notes)) == (min(expected) < 0)
    rho1 = sum(expected[:2]) if replicates > 1 else np.nan
    assert_allclose(results.intraclass_correlations(), np.array([rho1, expected[0]]) / sum(expected))


def test_negative_intraclass_correlations_are_recovered():
    same_cell = np.kron(np.eye(3), np.ones((2, 2)))
    correlation = np.where(same_cell, -0.3, -0.1) + 1.3 * np.eye(6)
    values = np.random.default_rng(0).multivariate_normal(np.zeros(6), correlation, 20_000)
    results = mc.MixedTwoWay("y ~ a * b", frame_of(values.reshape(-1, 3, 2).transpose(1, 0, 2))).fit()
    assert_allclose(results.intraclass_correlations(), [-0.3, -0.1], atol=0.01)


def test_values_standardised_within_the_random_levels_keep_the_block_analysis():
    values = np.random.default_rng(0).normal(size=(4, 5, 1))
    frame = frame_of(values - values.mean(axis=0))
    found, expected = (model("y ~ a + b", frame).fit() for model in (mc.MixedTwoWay, mc.RCBD))
    assert_frame_equal(found.compare().summary_frame(), expected.compare().summary_frame())


@pytest.mark.parametrize(
    "formula", ["score ~ worker * machine", "score ~ machine", "score ~ C(worker) + machine"]
)
def test_the_random_factor_may_stand_anywhere(formula):
    machines = mc.datasets.load("machines")
    found = mc.MixedTwoWay(formula, machines, random="worker").fit()
    assert_frame_equal(found.means(), mc.MixedTwoWay("score ~ machine * worker", machines).fit().means())


@pytest.mark.parametrize(("replicates", "random"), [(1, ["b"]), (2, ["b", "a:b"])])
def test_unbalanced_data_are_the_same_model_by_reml(replicates, random):
    rng = np.random.default_rng(1)
    frame = frame_of(rng.normal(size=(3, 6, replicates)) + 2 * rng.normal(size=(1, 6, 1))).drop([0, 1, 8])
    results = mc.MixedTwoWay("y ~ a * b", frame).fit()
    assert_frame_equal(results.anova(), mc.Mixed("y ~ a", frame, random=random).fit().anova())
    assert "(approximate)" in results.compare().summary().as_text()
    with pytest.raises(mc.UnsuitableMethodError):
        results.compare("hotelling")


@pytest.mark.parametrize(
    ("formula", "random", "message"),
    [
        ("y ~ a", None, "one fixed and one random factor"),
        ("y ~ a * b + k", None, "Use Mixed"),
        ("y ~ a * b", ["a", "b"], "as random"),
        ("y ~ a + cell", None, "nested, not crossed. Use Mixed"),
        ("y ~ cell + a", None, "no true replicates"),
        ("k ~ a * b", None, "error variance is zero in the stratum 'a:b'"),
    ],
)
def test_errors_name_the_cause(formula, random, message):
    frame = frame_of(np.random.default_rng(0).normal(size=(3, 4, 2))).eval("cell = 4 * a + b")
    with pytest.raises(ValueError, match=message):
        mc.MixedTwoWay(formula, frame, random=random).fit()


def test_a_treatment_named_like_a_block_is_queried():
    with pytest.warns(mc.MCModelsWarning, match="random="):
        mc.MixedTwoWay("yield ~ block * variety", mc.datasets.load("oats"))
