"""SplitPlot against the classical standard errors, and the ways to name its plots."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mcmodels as mc

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "mixed.json").read_text())
FORMULA = "yield ~ variety * nitrogen"


@pytest.fixture
def oats():
    frame = mc.datasets.load("oats")
    return frame.assign(plot=frame.groupby(["block", "variety"], observed=True).ngroup())


def test_a_whole_plot_mean_square_below_the_residual_one_is_not_pooled():
    case = REFERENCE["strata"]["small_whole_plot_error"]
    aov = pd.DataFrame(case["rows"]).set_index(["stratum", "term"])
    whole, sub = (aov["sum_sq"] / aov["df"]).loc[[("block:a", "Residuals"), ("Within", "Residuals")]]
    assert whole < sub
    results = mc.SplitPlot("y ~ a * b", case["data"], block="block", whole_plot="a").fit()
    assert_allclose(results.anova().loc["a", "PR(>F)"], aov.loc[("block:a", "a"), "pvalue"], rtol=1e-10)
    assert results.variance_components()["negative"].tolist() == [False, True, False]

    both = whole + 3 * sub
    for factor, by, variance, df, claim in [
        ("a", None, 2 * whole / 16, 6, "exact"),
        ("b", None, 2 * sub / 12, 27, "exact"),
        ("b", "a", 2 * sub / 4, 27, "exact"),
        ("a", "b", 2 * both / 16, both**2 / (whole**2 / 6 + (3 * sub) ** 2 / 27), "approximate"),
    ]:
        comparison = results.compare(factor=factor, by=by)
        assert_allclose(comparison.summary_frame()["std_err"] ** 2, variance, rtol=1e-10)
        assert_allclose(comparison.summary_frame()["df"], df, rtol=1e-10)
        assert f"({claim})" in comparison.summary().as_text()

    cells = results.compare("lsd", factor=["a", "b"]).summary_frame()
    same_plot = np.array([row.level[0] == row.versus[0] for row in cells.itertuples()])
    assert_allclose(cells["std_err"] ** 2, np.where(same_plot, 2 * sub / 4, 2 * both / 16))
    assert (cells.loc[same_plot, "df"] == 27).all()


def test_several_factors_on_the_whole_plots():
    data = REFERENCE["reml"]["split_split"]["data"]
    table = mc.SplitPlot("y ~ a * b * c", data, block="block", whole_plot=["a", "b"]).fit().anova()
    assert table.loc[["a", "b", "a:b", "a:c"], "df_den"].tolist() == [15, 15, 15, 36]


@pytest.mark.parametrize(("formula", "whole_plot"), [(FORMULA + " + block", "variety"), (FORMULA, "plot")])
def test_ways_to_name_whole_plots_in_blocks(oats, formula, whole_plot):
    found = mc.SplitPlot(formula, oats, block="block", whole_plot=whole_plot).fit()
    expected = mc.SplitPlot(FORMULA, oats, block="block", whole_plot="variety").fit()
    assert_frame_equal(found.means("variety"), expected.means("variety"))


@pytest.mark.parametrize(
    "keywords",
    [
        {"whole_plot": "plot"},
        {"whole_plot": ["variety", "block"]},
        {"whole_plot": "variety", "block": "plot"},
    ],
)
def test_whole_plots_without_blocks_are_a_one_way_layout(oats, keywords):
    results = mc.SplitPlot(FORMULA, oats, **keywords).fit()
    plots = oats.groupby(["plot", "variety"], observed=True, as_index=False)["yield"].mean()
    expected = mc.OneWay("yield ~ variety", plots).fit().compare()
    assert_frame_equal(results.compare(factor="variety").summary_frame(), expected.summary_frame())
    assert "not in blocks" in results.summary().as_text()


def test_a_treatment_twice_in_a_whole_plot_is_queried(oats):
    with pytest.warns(mc.MCModelsWarning, match="more than once in a whole plot"):
        mc.SplitPlot(FORMULA, pd.concat([oats, oats.head(1)]), block="block", whole_plot="variety").fit()


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        (FORMULA, {"block": "block"}, "needs whole_plot=.*'variety', 'nitrogen'"),
        (FORMULA, {"whole_plot": "variety"}, "cannot tell the whole plots apart"),
        (FORMULA, {"whole_plot": "block"}, "Every factor of the formula varies"),
        (FORMULA, {"block": "block", "whole_plot": "block"}, "in both"),
        (FORMULA, {"block": "block", "whole_plot": "varety"}, "Did you mean 'variety'"),
        (FORMULA, {"block": "block", "whole_plot": ["variety", "nitrogen"]}, "no factor for the subplots"),
        (FORMULA + " + block:nitrogen", {"block": "block", "whole_plot": "variety"}, "use Mixed"),
        (FORMULA, {"block": "plot", "whole_plot": "nitrogen"}, "only one row"),
        (FORMULA + " + old", {"block": "block", "whole_plot": "variety"}, "'old' does not vary"),
    ],
)
def test_errors_name_the_cause(oats, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        mc.SplitPlot(formula, oats.assign(old=oats["plot"] % 2), **keywords).fit()
