"""fit_many gives what a loop over the responses gives."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mcmodels as mc

NAMES = ["plain", "gap", "tiny", "other gap", "offset", "same gap"]


class GatedTukey(mc.Tukey):
    """Sees more of the response than its statistics, which its parent does not."""

    def run(self, family, alpha):
        outcome = super().run(family, alpha)
        return dataclasses.replace(outcome, pvalue=np.maximum(outcome.pvalue, family.means.f_test().pvalue))


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    frame = pd.MultiIndex.from_product([list("ABCD"), ["u", "v"], range(3)], names=["t", "s", "b"]).to_frame(
        False
    )
    frame["x"] = rng.normal(size=24)
    frame[NAMES] = rng.normal(size=(24, 6)) + 2 * (frame[["t"]] == "B").to_numpy()
    frame["tiny"] *= 1e-120
    frame["offset"] += 1e6
    frame.loc[4, ["gap", "same gap"]] = frame.loc[9, "other gap"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("model", "right", "options"),
    [
        ("OneWay", "t", {"method": "tukey"}),
        ("OneWay", "t", {"method": "games_howell"}),
        ("OneWay", "t", {"method": "lsd", "protected": True}),
        ("OneWay", "t", {"method": "dunnett", "control": "A", "alternative": "less"}),
        ("OneWay", "t", {"method": "mcb"}),
        ("OneWay", "t", {"method": GatedTukey()}),
        ("RCBD", "t + b + s", {"method": "dunnett", "control": "B"}),
        ("RCBD", "t + b + s", {"method": "maxt", "pairs": [("B", "A"), ("D", "C")]}),
        ("RCBD", "t + b + s", {"method": "scheffe", "contrasts": {"c": [1, 1, -1, -1]}, "margin": 2}),
        ("RCBD", "t + b + s", {"method": "snk"}),
        ("ANCOVARandomCovariate", "t + x", {"method": "tukey"}),
        ("Factorial", "t * s + b", {"method": "sidak", "by": "s"}),
        ("MixedTwoWay", "t * b", {"method": "tukey"}),
    ],
)
def test_equals_a_loop(data, model, right, options):
    many = getattr(mc, model)(f"~ {right}", data).fit_many(NAMES)
    frame = many.compare(**options).summary_frame()
    assert frame.columns[0] == "response" and frame["response"].unique().tolist() == NAMES
    anova, means = many.anova(), many.means(by=options.get("by"))
    for name in NAMES:
        alone = getattr(mc, model)(f"`{name}` ~ {right}", data).fit()
        own = frame[frame["response"] == name].drop(columns="response").reset_index(drop=True)
        assert_frame_equal(own, alone.compare(**options).summary_frame(), rtol=1e-7, atol=0)
        assert_frame_equal(anova.loc[name], alone.anova(), rtol=1e-7, atol=0, check_names=False)
        assert_frame_equal(means.loc[name], alone.means(by=options.get("by")), rtol=1e-7, atol=0)
        assert_allclose(many[name].resid, alone.resid, atol=1e-8 * np.sqrt(alone.scale))


def test_letters_for_each_response_and_pickles(data):
    many = pickle.loads(pickle.dumps(mc.OneWay("~ t", data).fit_many(NAMES)))
    letters = pickle.loads(pickle.dumps(many.compare())).letters()
    assert_frame_equal(letters.loc["offset"], mc.OneWay("offset ~ t", data).fit().compare().letters())


def test_degenerate_responses_are_reported_and_the_others_stand(data):
    data = data.assign(flat=1.0, empty=np.nan, text="n.d.", endless=np.inf)
    with pytest.warns(mc.MCModelsWarning, match="'flat', 'empty', 'text', 'endless' could not be fitted"):
        many = mc.OneWay("~ t", data).fit_many(["flat", "plain", "empty", "text", "endless", "gap"])
    assert list(many) == ["plain", "gap"]
    for name, cause in {
        "flat": "variance is zero",
        "empty": "missing",
        "text": "n.d.",
        "endless": "inf",
    }.items():
        assert cause in many.failures[name]
    assert "could not be fitted" in many.compare().summary().as_text()
    with pytest.raises(mc.DataError, match="variance is zero"):
        many["flat"]


def test_a_response_that_loses_its_control_does_not_sink_the_others(data):
    data.loc[data["t"] == "A", "gap"] = np.nan
    with pytest.warns(mc.MCModelsWarning, match="loses 'A'"):
        many = mc.OneWay("~ t", data).fit_many(["gap", "plain"])
    with pytest.warns(mc.MCModelsWarning, match="leaves out 'gap'"):
        frame = many.compare("dunnett", control="A").summary_frame()
    assert frame["response"].tolist() == ["plain"] * 3
    assert many.compare().summary_frame()["level"].tolist() == list("CDD" + "BCDCDD")


@pytest.mark.parametrize("rule", ["bh", "by"])
def test_false_discovery_rate_across_responses(data, rule):
    many = mc.OneWay("~ t", data).fit_many(NAMES)
    frame = many.compare("lsd", fdr=rule).summary_frame()
    assert_allclose(frame["pvalue_within"], many.compare("lsd").summary_frame()["pvalue"])
    assert_allclose(frame["pvalue"], stats.false_discovery_control(frame["pvalue_within"], method=rule))
    assert frame["reject"].equals(frame["pvalue"] <= 0.05) and frame["lower"].isna().all()


def test_mistakes(data):
    model = mc.OneWay("~ t", data)
    for columns, message in [
        (["plane"], "Did you mean 'plain'"),
        (["t"], "in the formula"),
        ([], "got none"),
    ]:
        with pytest.raises(mc.MCModelsError, match=message):
            model.fit_many(columns)
    with pytest.raises(mc.FormulaError, match='"~ t"'):
        mc.OneWay("plain ~ t", data).fit_many(NAMES)
    with pytest.raises(mc.DataError, match="'gap' has a missing value in row 4"):
        mc.OneWay("~ t", data, missing="raise").fit_many(NAMES)


def test_progress_is_shown_on_request_only(data, capsys):
    mc.OneWay("~ t", data).fit_many(NAMES)
    assert capsys.readouterr().err == ""
    mc.OneWay("~ t", data).fit_many(NAMES, progress=True)
    assert capsys.readouterr().err.endswith("6 of 6 (100%)\n")
