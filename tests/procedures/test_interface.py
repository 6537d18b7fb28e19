"""The registry, a procedure of a user's own, and planned families."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mcmodels as mc

PLANTS = mc.OneWay("weight ~ group", mc.datasets.load("plant_growth")).fit()
CHICKS = mc.OneWay("weight ~ feed", mc.datasets.load("chick_weights")).fit()
FOUR_MODELS = [
    ("OneWay", "weight ~ feed", "chick_weights"),
    ("RCBD", "yield ~ variety + location", "barley"),
    ("ANCOVARandomCovariate", "accidents ~ licensing + previous", "liquor"),
    ("MixedTwoWay", "score ~ machine * worker", "machines"),
]


class Spread(mc.Procedure):
    """Bonferroni's method over `count` comparisons, or over those of the family."""

    title = "my own method"
    error_rate = "family-wise error rate"

    def __init__(self, count=None):
        self.count = count

    def pvalue(self, statistic, family):
        single = mc.distributions.studentized_range.sf(
            statistic * 2**0.5, 2, family.df, family.means.covariates
        )
        return np.minimum(1, (self.count or family.size) * single)


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setattr("mcmodels.procedures._registry._REGISTRY", mc.registered_procedures())
    return mc.register_procedure("My-Own")(Spread)


def frame(results, *args, **options):
    return results.compare(*args, **options).summary_frame()


@pytest.mark.parametrize(("model", "formula", "name"), FOUR_MODELS)
def test_a_new_procedure_works_on_every_model_and_in_every_output(registered, model, formula, name):
    results = getattr(mc, model)(formula, mc.datasets.load(name)).fit()
    own = results.compare("my_own")
    assert_frame_equal(own.summary_frame(), frame(results, "bonferroni"), rtol=1e-8)
    assert_frame_equal(frame(results, "MY-OWN", count=1), frame(results, Spread(count=1)))
    assert_frame_equal(own.letters(), results.compare("bonferroni").letters())
    assert "My own method" in own.summary().as_text() and "my own method" in own.methods_text()
    assert "my own method" in own.table().as_markdown().lower()
    assert own.plot().has_data()


def test_names_cannot_be_taken_over(registered):
    with pytest.raises(mc.OptionError, match="belongs to Tukey"):
        mc.register_procedure("Tukey", Spread)
    with pytest.raises(mc.OptionError, match="subclass"):
        mc.register_procedure("other", dict)
    with pytest.raises(mc.OptionError, match="No model supplies 'ranks'"):
        mc.register_procedure("other", type("Odd", (mc.Procedure,), {"needs": ("ranks",)}))


def test_three_different_errors():
    with pytest.raises(mc.UnknownMethodError, match="Choose from"):
        PLANTS.compare("newman")
    with pytest.raises(TypeError, match="no option 'protect'.*Did you mean 'protected'"):
        PLANTS.compare("lsd", protect=True)
    with pytest.raises(mc.UnsuitableMethodError, match="does not take contrasts=.*'scheffe'"):
        PLANTS.compare("snk", contrasts={"c": [1, -1, 0]})
    with pytest.raises(TypeError, match="constructor"):
        PLANTS.compare(mc.LSD(), protected=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": ("trt1", "ctrl")}, r"list of \(level, versus\)"),
        ({"pairs": [("trt1", "trt1")]}, "with itself"),
        ({"pairs": [("trt1", "ctrl"), ("ctrl", "trt1")]}, "more than once"),
        ({"pairs": [("trt", "ctrl")]}, "Choose from 'ctrl', 'trt1', 'trt2'"),
        ({"contrasts": {"c": {"trt3": 1, "ctrl": -1}}}, "contrast 'c' is 'trt3'.*Choose from 'ctrl'"),
        ({"contrasts": {"c": [1, -1]}}, "in this order: 'ctrl'"),
        ({"contrasts": {"c": [0, 0, 0]}}, "no weight but zero"),
        ({"contrasts": {"c": [1, np.nan, -1]}}, "finite"),
        ({"contrasts": [1, -1, 0]}, "map each name"),
        ({"contrasts": "polynomial"}, "scores="),
        ({"contrasts": {"c": [1, -1, 0]}, "pairs": []}, "not both"),
        ({"margin": 0}, "above 0"),
        ({"margin": (1, 2)}, "both sides of 0"),
        ({"scale": "log"}, "'response'"),
        ({"by": "group"}, "factor="),
    ],
)
def test_bad_families_and_options(options, message):
    with pytest.raises(mc.OptionError, match=message):
        PLANTS.compare("lsd", **options)


def test_contrasts_by_name_as_vectors_and_as_series_agree():
    forms = {
        "name": {"trt2": 1, "ctrl": -1},
        "vector": [-1, 0, 1],
        "series": pd.Series({"trt2": 1, "ctrl": -1}),
    }
    table = frame(PLANTS, "tukey", contrasts=forms)
    assert table["contrast"].tolist() == list(forms)
    pair = frame(PLANTS, "tukey", pairs=[("trt2", "ctrl")])
    assert_allclose(table.iloc[:, 1:9], np.repeat(pair.iloc[:, 2:10].to_numpy(), 3, axis=0))


def test_tukeys_extension_to_contrasts():
    # Hochberg and Tamhane's corollary: q × sqrt(MS_AB / JK) × sum|c| / 2.
    results = mc.MixedTwoWay("score ~ machine * worker", mc.datasets.load("machines")).fit()
    row = frame(results, "tukey", contrasts={"c": [2, -1, -1]}).loc[0]
    reach = stats.studentized_range.isf(0.05, 3, 10) * np.sqrt(42.653 / 18) * 2
    assert row["upper"] - row["estimate"] == pytest.approx(reach, rel=1e-6)

    row = frame(CHICKS, "tukey", contrasts={"c": {"casein": 1, "horsebean": -0.25, "soybean": -0.75}}).loc[0]
    std_errs = np.sqrt(CHICKS.scale * (1 / 12 + 1 / np.array([10, 14])))
    reach = stats.studentized_range.isf(0.05, 6, 65) / np.sqrt(2) * (std_errs @ [0.25, 0.75])
    assert row["upper"] - row["estimate"] == pytest.approx(reach, rel=1e-8)


def test_polynomial_contrasts():
    trends = mc.polynomial_contrasts([1, 2, 3, 4, 5])
    assert_allclose(list(trends["cubic"].values()), np.array([-1, 2, 0, -2, 1]) / np.sqrt(10), atol=1e-15)
    basis = np.array([list(c.values()) for c in mc.polynomial_contrasts(1.3 ** np.arange(30), 29).values()])
    assert_allclose(basis @ basis.T, np.eye(29), atol=1e-13)
    for arguments in [([1, 1, 2],), ([1, 2, 3], 3)]:
        with pytest.raises(mc.OptionError):
            mc.polynomial_contrasts(*arguments)


def test_protected_lsd_uses_the_f_test_of_the_anova():
    results = mc.ANCOVARandomCovariate("strength ~ machine + diameter", mc.datasets.load("fiber")).fit()
    plain, protected = (frame(results, "lsd", protected=form) for form in (False, True))
    assert_allclose(
        protected["pvalue"], np.maximum(plain["pvalue"], results.anova().loc["machine", "PR(>F)"])
    )
    assert plain["reject"].any() and not protected["reject"].any() and protected["lower"].isna().all()


@pytest.mark.parametrize(
    ("method", "multiplier"),
    [
        (None, stats.t.isf(0.05, 65)),
        ("bonferroni", stats.t.isf(0.05 / 6, 65)),
        ("sidak", stats.t.isf((1 - 0.9 ** (1 / 6)) / 2, 65)),
        ("shortest", stats.t.isf((1 - 0.9 ** (1 / 6)) / 2, 65)),
        ("scheffe", np.sqrt(6 * stats.f.isf(0.1, 6, 65))),
    ],
)
def test_intervals_for_the_means_themselves(method, multiplier):
    means = CHICKS.means(method=method, alpha=0.1)
    assert_allclose(means["upper"] - means["mean"], multiplier * np.sqrt(CHICKS.scale / means["nobs"]))


def test_hotelling_for_contrasts_and_means():
    data = mc.datasets.load("machines")
    results, cells = (
        mc.MixedTwoWay("score ~ machine * worker", data).fit(),
        data.pivot_table("score", "worker", "machine"),
    )
    row = frame(results, "hotelling", contrasts={"c": [2, -1, -1]}).loc[0]
    assert row["std_err"] == pytest.approx(stats.sem(cells @ [2, -1, -1]))
    assert row["critical"] == pytest.approx(np.sqrt(5 * 2 / 4 * stats.f.isf(0.05, 2, 4)))
    means = results.means(method="hotelling")
    assert_allclose(
        means["upper"] - means["mean"], cells.sem() * np.sqrt(5 * 3 / 3 * stats.f.isf(0.05, 3, 3))
    )
    with pytest.raises(mc.UnsuitableMethodError, match="as many random levels"):
        mc.MixedTwoWay("score ~ machine * worker", data.query("worker < 3")).fit().compare("hotelling")


def test_shortest_finds_dunnett_for_pairs_that_share_a_level():
    dunnett = frame(CHICKS, "dunnett", control="casein")
    assert_frame_equal(frame(CHICKS, "shortest", control="casein"), dunnett)
    mirrored = CHICKS.compare("shortest", pairs=[("casein", level) for level in dunnett["level"]])
    assert_allclose(mirrored.summary_frame()["upper"], -dunnett["lower"])
    assert mirrored.summary().tables[-1].frame["chosen"].idxmax() == "dunnett"
    some = frame(CHICKS, "shortest", pairs=[("linseed", "casein"), ("casein", "sunflower")])
    assert stats.t.isf(0.025, 65) < some.loc[0, "critical"] < stats.t.isf((1 - 0.95**0.5) / 2, 65)


def test_equivalence():
    table = frame(PLANTS, "tukey", margin=1.1)
    assert table["equivalent"].tolist() == [True, False, False]
    assert frame(PLANTS, "tukey", margin=(-0.5, 1.6))["equivalent"].tolist() == [False, True, True]
    logged = mc.OneWay("log(weight) ~ group", mc.datasets.load("plant_growth")).fit()
    ratios = frame(logged, scale="response", margin=1.27)
    assert ratios["equivalent"].tolist() == frame(logged, margin=np.log(1.27))["equivalent"].tolist()
    assert ratios["equivalent"].any() and not ratios["equivalent"].all()
    with pytest.raises(mc.UnsuitableMethodError, match="needs intervals"):
        PLANTS.compare("holm", margin=1)


def test_editing_the_frame_leaves_the_comparison_alone():
    comparison = mc.OneWay.from_summary([1, 2, 9], 4, mse=1).fit().compare()
    before, frame = str(comparison), comparison.summary_frame()
    frame.loc[0, ["level", "pvalue"]] = [3, 0.0]
    frame["estimate"] *= 2
    assert str(comparison) == before
