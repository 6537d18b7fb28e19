import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcmodels as mc

R = json.loads((Path(__file__).parents[1] / "reference" / "planning.json").read_text())
GOAL = {"k": 3, "sd": 1, "difference": 1, "power": 0.8}
DESIGNS = ["oneway", "rcbd", "ancova-random", "mixed-two-way"]


@pytest.mark.parametrize("case", R["powers"], ids=lambda c: "{method}-{design}-{k}-{n}".format(**c))
def test_power_agrees_with_r(case):
    case = dict(case)
    expected = case.pop("power")
    if case["method"] == "greater":
        case.update(method="dunnett", alternative="greater")
    # R's ptukey has about seven digits, and its noncentral F nine.
    assert mc.power(sd=1, **case) == pytest.approx(expected, abs=5e-7 if case["method"] == "tukey" else 1e-8)


def test_sizes_agree_with_r():
    blocks = {"k": 6, "sd": 4, "half_width": 5, "design": "rcbd"}
    found = {
        "two_sample": mc.sample_size("lsd", k=2, sd=1, difference=0.3, power=0.9),
        "paired": mc.sample_size("tukey", k=2, sd=1, difference=0.3, power=0.9, design="rcbd"),
        "anova": mc.sample_size("anova", means=[120, 130, 140, 150], sd=500**0.5, power=0.9),
        "dunnett": mc.sample_size("dunnett", **GOAL),
        "half_width": mc.sample_size("tukey", **blocks),
        "half_width_assured": mc.sample_size("tukey", power=0.9, **blocks),
    }
    assert {name: size.n for name, size in found.items()} == R["sizes"]
    assert mc.anova_power([0, 1, 2], 1.5, [3, 5, 9]) == pytest.approx(R["unequal_f"], abs=1e-8)


def test_three_groups():
    tukey = mc.sample_size("tukey", **GOAL)
    assert (tukey.n, mc.sample_size("LSD", **GOAL).n) == (22, 17)
    assert type(tukey.n) is int
    assert "22 in each group" in repr(tukey) and "with n = 21 it is 0.7960" in tukey._repr_html_()
    assert pickle.loads(pickle.dumps(tukey)) == tukey


@settings(max_examples=25)
@given(
    st.sampled_from(["tukey", "lsd", "mcb", "dunnett", "anova"]),
    st.sampled_from(DESIGNS),
    st.integers(2, 5),
    st.floats(0.3, 8),
    st.floats(0.1, 0.999),
    st.sampled_from([1e-150, 1.0, 1e150]),
)
def test_n_is_the_least_that_is_enough(method, design, k, difference, power, unit):
    size = mc.sample_size(method, k=k, sd=unit, difference=difference * unit, power=power, design=design)
    before, at = mc.power(
        method, k=k, sd=1, difference=difference, n=[max(size.n - 1, 2), size.n], design=design
    )
    assert at == pytest.approx(size.power) and size.power >= power
    assert size.n == 2 or before < power


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("n", [2, 7, 10**8])
@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_without_a_difference_the_power_is_alpha(design, n, alpha):
    for method in ("lsd", "anova"):
        found = mc.power(method, k=2, sd=1, n=n, difference=[0, 1e-11, 1e200], design=design, alpha=alpha)
        assert found == pytest.approx([alpha, alpha, 1], rel=1e-6)


def test_half_width_is_that_of_the_fitted_model():
    size = mc.sample_size("dunnett", k=4, sd=3, half_width=2)
    widths = []
    for n in (size.n - 1, size.n):
        fit = mc.OneWay.from_summary([0, 1, 2, 3], n, mse=9).fit()
        row = fit.compare("dunnett", control=1).summary_frame().iloc[0]
        widths.append(row["upper"] - row["estimate"])
    assert widths[0] > 2 >= widths[1] == pytest.approx(size.half_width)
    assert size.power == pytest.approx(stats.chi2.cdf(size.df * (2 / widths[1]) ** 2, size.df))
    assert mc.power("dunnett", k=4, sd=3, n=size.n, half_width=2) == size.power


def test_names_of_designs_and_controls():
    goal = {**GOAL, "difference": 2.5}
    for names in (["rcbd", "RCBD", mc.RCBD], ["ancova-random", "Ancova_Random", mc.ANCOVARandomCovariate]):
        assert len({mc.sample_size("tukey", design=name, **goal) for name in names}) == 1
    same = [mc.sample_size("dunnett", control=control, **GOAL) for control in (1, 3, "placebo")]
    same += [mc.sample_size(method, **GOAL) for method in (mc.Dunnett, mc.Dunnett(control="placebo"))]
    assert {size.n for size in same} == {R["sizes"]["dunnett"]}
    less, greater = (mc.sample_size("dunnett", alternative=side, **GOAL) for side in ("less", "greater"))
    assert less == greater and "below the control" in repr(less)


def test_planned_families():
    lsd = mc.sample_size("lsd", alpha=0.025, **GOAL)
    assert mc.sample_size("bonferroni", pairs=[(2, 1), (3, 1)], **GOAL) == lsd
    contrasts = {"pair {0}": [1, -1, 0], "average": [1, -0.5, -0.5]}
    size = mc.sample_size("bonferroni", contrasts=contrasts, **GOAL)
    assert size == lsd and "'pair {0}'" in repr(size)


class Halved(mc.Procedure):
    def pvalue(self, statistic, family):
        return np.minimum(4 * stats.t.sf(statistic, family.df), 1)


class Peeking(Halved):
    def pvalue(self, statistic, family):
        return super().pvalue(statistic * (1 + np.ptp(family.means.effects)), family)


class Extremes(mc.Tukey):
    def family(self, means):
        return mc.Family.pairs(means, np.array([means.effects.argmax()]), np.array([means.effects.argmin()]))


def test_a_users_procedure():
    own, lsd = mc.sample_size(Halved(), **GOAL), mc.sample_size("lsd", alpha=0.025, **GOAL)
    assert (own.n, own.power) == (lsd.n, pytest.approx(lsd.power))


@pytest.mark.parametrize(
    "method", ["snk", "holm", "games_howell", "dunn", "waller_duncan", mc.LSD(True), Peeking(), Extremes()]
)
def test_methods_without_an_exact_law_point_to_simulate(method):
    with pytest.raises(mc.UnsuitableMethodError, match="simulate"):
        mc.sample_size(method, **GOAL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": 1}, "power must be"),
        ({"power": 80}, "power must be"),
        ({"power": 0.05}, "above alpha"),
        ({"power": None}, "power=0.8"),
        ({"difference": 0}, "difference must be"),
        ({"difference": np.nan}, "difference must be"),
        ({"difference": None}, "Give a goal"),
        ({"difference": 1e-7}, "No n up to"),
        ({"half_width": 1}, "different goals"),
        ({"sd": -1}, "sd must be"),
        ({"k": 1}, "k must be"),
        ({"k": 2.5}, "k must be"),
        ({"k": np.inf}, "k must be"),
        ({"k": None}, "k must be"),
        ({"k": 10**4}, "limit"),
        ({"alpha": 5}, "alpha must be"),
        ({"design": "split-plot"}, "'rcbd'"),
        ({"design": mc.ANCOVA}, "'ancova-random'"),
        ({"covariates": 2}, "has no covariates"),
        ({"method": "tuky"}, "Did you mean 'tukey'.*'anova'"),
        ({"method": "hotelling"}, "mixed-two-way"),
        ({"method": "mcb", "pairs": [(1, 2)]}, "does not take pairs"),
        ({"method": "anova", "difference": None, "half_width": 1}, "no intervals"),
        ({"method": "anova", "difference": None, "means": [1, 1, 1]}, "all equal"),
        ({"method": "anova", "difference": None, "means": [1, 2]}, "2 means"),
        ({"difference": None, "means": [1, 2, 3]}, "for the F test"),
    ],
)
def test_impossible_requests(change, message):
    with pytest.raises(mc.MCModelsError, match=message):
        mc.sample_size(**{"method": "tukey", **GOAL, **change})


def test_unknown_option_and_too_small_an_n():
    for method in ("tukey", "anova"):
        with pytest.raises(TypeError, match="control"):
            mc.sample_size(method, control=1, **GOAL)
    with pytest.raises(mc.DesignError, match="n = 4 random levels"):
        mc.power("hotelling", k=4, sd=1, n=3, difference=1, design="mixed-two-way")
    with pytest.raises(mc.DesignError, match="n = 3 in each group"):
        mc.power("tukey", k=2, sd=1, n=2, difference=1, design="ancova-random", covariates=2)
