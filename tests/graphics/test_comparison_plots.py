import functools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from plot_checks import assert_legible, legend_texts, ticks

import mcmodels as mc

plt = pytest.importorskip("matplotlib.pyplot")

KINDS = ["intervals", "letters", "brackets", "matrix", "diffogram"]


def one_way(labels, spread=1.5, scale=1.0, offset=0.0):
    rng = np.random.default_rng(len(labels))
    y = np.repeat(spread * rng.normal(size=len(labels)), 4) + rng.normal(size=4 * len(labels))
    return mc.OneWay("y ~ g", pd.DataFrame({"g": np.repeat(labels, 4), "y": offset + scale * y})).fit()


@functools.cache
def barley():
    return mc.RCBD("yield ~ variety + location", mc.datasets.load("barley")).fit()


def oats_by_variety():
    results = mc.Factorial("yield ~ nitrogen * variety + block", mc.datasets.load("oats")).fit()
    return results.compare(by="variety")


@pytest.mark.parametrize(
    ("k", "label", "kind"),
    [
        *((3, "Treatment {} with a long descriptive name (2 kg/ha)", kind) for kind in KINDS),
        *((12, "Variety {}", kind) for kind in KINDS[1:]),
        *((60, "A variety with the long name {}", kind) for kind in (None, "intervals", "matrix")),
    ],
)
def test_nothing_overlaps_or_is_cut_off(k, label, kind):
    assert_legible(one_way([label.format(i) for i in range(k)]).compare().plot(kind))


@pytest.mark.parametrize("kind", ["intervals", "letters", "diffogram"])
def test_families_fit_the_users_own_axes(kind):
    figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    assert oats_by_variety().plot(kind, ax=ax) is ax
    assert figure.get_size_inches().tolist() == [6, 5] and len(plt.get_fignums()) == 1
    assert_legible(ax)


def test_intervals_are_those_of_the_table():
    comparison = barley().compare()
    ax = comparison.plot()
    drawn = {y: (a, b) for lines in ax.collections for (a, y), (b, _) in lines.get_segments()}
    bold = {y for (_, y), _ in ax.collections[0].get_segments()}
    rows = ticks(ax.yaxis)
    for row in comparison.summary_frame().itertuples():
        y = rows[f"{row.level} − {row.versus}"]
        assert drawn[y] == pytest.approx((row.lower, row.upper))
        assert (y in bold) == row.reject


@pytest.mark.parametrize(("best", "order"), [("largest", "TPVMS"), ("smallest", "SMVPT")])
def test_mcb_has_the_best_first_with_verdicts(best, order):
    comparison = barley().compare("mcb", best=best)
    ax = comparison.plot()
    assert "".join(ticks(ax.yaxis)) == order and ax.yaxis_inverted()
    verdicts = comparison.summary_frame().set_index("level")["verdict"]
    assert [text.get_text() for text in ax.texts] == [verdicts[level] for level in order]


def test_one_sided_ratios_run_to_the_edge_of_a_log_axis():
    results = mc.OneWay("log(weight) ~ feed", mc.datasets.load("chick_weights")).fit()
    ax = results.compare("dunnett", control="casein", alternative="less", scale="response").plot()
    assert ax.get_xscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 1]
    assert {segment[0, 0] for lines in ax.collections for segment in lines.get_segments()} == {
        ax.get_xlim()[0]
    }
    assert ax.get_xlabel() == "Ratio of weight to casein"


def test_the_margin_of_equivalence_is_shaded():
    comparison = barley().compare(margin=25)
    ax = comparison.plot()
    ends = ax.transData.inverted().transform(ax.patches[0].get_window_extent())[:, 0]
    assert ends == pytest.approx([-25, 25])
    assert len(ax.texts) == comparison.summary_frame()["equivalent"].sum() > 0


def test_range_tests_show_letters_above_the_raw_values():
    comparison, data = barley().compare("snk"), mc.datasets.load("barley")
    ax = comparison.plot()
    written = {text.xy[0]: text for text in ax.texts}
    for level, x in ticks(ax.xaxis).items():
        assert written[x].get_text() == comparison.letters().loc[level, "letters"]
        assert written[x].xy[1] >= data.loc[data["variety"] == level, "yield"].max() - 1e-9
    assert sorted(ax.lines[0].get_ydata()) == pytest.approx(sorted(data["yield"]))


@pytest.mark.parametrize("k", [4, 14])
def test_brackets_join_exactly_the_pairs_that_differ(k):
    comparison = one_way(list("abcdefghijklmn"[:k]), spread=3).compare()
    ax = comparison.plot("brackets")
    names = {x: level for level, x in ticks(ax.xaxis).items()}
    feet = [line.get_xdata()[3::3] for line in ax.lines if line.get_gid() == "bracket"]
    joined = {frozenset([names[start], names[end]]) for start, *ends in feet for end in ends}
    differing = comparison.summary_frame().query("reject")
    assert joined == set(map(frozenset, zip(differing["level"], differing["versus"], strict=True))) != set()


def test_the_matrix_has_each_pvalue_in_its_cell():
    comparison = barley().compare()
    ax = comparison.plot("matrix")
    columns, rows = ({x: name for name, x in ticks(axis).items()} for axis in (ax.xaxis, ax.yaxis))
    pvalues = {frozenset([r.level, r.versus]): r.pvalue for r in comparison.summary_frame().itertuples()}
    shades = ax.collections[0].get_array().reshape(4, 4)
    assert len(ax.texts) == 10
    for text in ax.texts:
        x, y = map(int, text.get_position())
        pvalue = pvalues[frozenset([columns[x], rows[y]])]
        assert float(text.get_text().lstrip(">")) == pytest.approx(pvalue, abs=1e-3)
        assert shades[y, x] == (pvalue > 0.05)


def test_diffogram_segments_cross_the_diagonal_exactly_when_not_significant():
    ax = barley().compare().plot("diffogram")
    significant, other = (np.array(lines.get_segments()) for lines in ax.collections[2:])
    assert (len(significant), len(other)) == (3, 7)
    assert (np.diff(significant) > 0).all() and (np.diff(other).prod(axis=1) < 0).all()


def test_the_anom_chart_has_limits_about_the_grand_mean():
    comparison, grand = barley().compare("anom"), mc.datasets.load("barley")["yield"].mean()
    centre, lower, upper, _, beyond = (line.get_ydata() for line in comparison.plot().lines)
    row = comparison.summary_frame().iloc[0]
    reach = (row["upper"] - row["lower"]) / 2
    assert np.allclose([centre, lower, upper], [[grand], [grand - reach], [grand + reach]])
    assert beyond == pytest.approx([127.4])


def test_an_undefined_comparison_is_marked():
    data = {"g": list("AABBCCC"), "y": [1, 1, 2, 2, 3, 4, 6.0]}
    with pytest.warns(UserWarning, match="undefined"):
        comparison = mc.OneWay("y ~ g", data).fit().compare("games_howell")
    for kind in ("intervals", "brackets"):
        assert "undefined" in [text.get_text() for text in comparison.plot(kind).texts]
    assert "undefined" in legend_texts(comparison.plot("matrix"))


def test_labels_are_literal():
    ax = one_way(["$5$", r"$\bad{$", "_x"]).compare().plot("letters")
    assert list(ticks(ax.xaxis)) == [r"\$5\$", r"\$\bad{\$", "_x"]


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1, 1e9)])
def test_extreme_responses(scale, offset):
    assert_legible(one_way(list("abc"), 5, scale, offset).compare().plot("brackets"))


def test_the_users_colours_are_used():
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["red", "green"])}):
        assert barley().compare().plot().collections[0].get_color()[0].tolist() == [1, 0, 0, 1]


def test_unsuitable_kinds_say_what_to_do():
    with pytest.raises(ValueError, match="Did you mean 'letters'"):
        barley().compare().plot("letter")
    with pytest.raises(ValueError, match="no intervals"):
        barley().compare("duncan").plot("intervals")
    with pytest.raises(ValueError, match="all pairs"):
        barley().compare("dunnett", control="M").plot("letters")
    with pytest.raises(ValueError, match="pairs of levels"):
        barley().compare("mcb").plot("brackets")
    assert not plt.get_fignums()


def test_a_missing_matplotlib_is_explained():
    code = "import sys, runpy; sys.modules['matplotlib'] = None; runpy.run_path(sys.argv[1])"
    run = subprocess.run(
        [sys.executable, "-c", code, mc.__path__[0] + "/graphics/__init__.py"], capture_output=True
    )
    assert b"pip install matplotlib" in run.stderr


def test_letters_follow_the_tick_labels_of_a_horizontal_plot():
    comparison, ax = barley().compare(), plt.subplots()[1]
    ax.barh(["V", "T", "P"], [100, 130, 110], xerr=5)
    assert comparison.annotate(ax) is ax
    assert {text.xy: text.get_text() for text in ax.texts} == {(105, 0): "b", (135, 1): "a", (115, 2): "ab"}
    assert all(text.get_window_extent().x1 < ax.get_window_extent().x1 for text in ax.texts)


def test_numbers_on_the_axis_of_values_are_not_taken_for_levels():
    comparison, ax = one_way([1, 2, 3], spread=20).compare(), plt.subplots()[1]
    ax.bar(["low", "middle", "high"], [1, 2, 3])
    with pytest.raises(ValueError, match="'low', 'middle', 'high' on x"):
        comparison.annotate(ax)
    ax.set_xticks([0, 1, 2], ["3.0", "2.0", "1.0"])
    letters = comparison.letters()["letters"]
    assert {3 - text.xy[0]: text.get_text() for text in comparison.annotate(ax).texts} == letters.to_dict()


@pytest.mark.parametrize(("x", "hue"), [("variety", "nitrogen"), ("nitrogen", "variety")])
def test_letters_find_dodged_bars_by_their_colour(x, hue):
    sns = pytest.importorskip("seaborn")
    comparison = oats_by_variety()
    ax = comparison.annotate(sns.barplot(mc.datasets.load("oats"), x=x, hue=hue, y="yield", errorbar=None))
    expected = comparison.letters()
    found = sorted((round(text.xy[1], 6), text.get_text()) for text in ax.texts)
    assert found == sorted(zip(expected["mean"].round(6), expected["letters"], strict=True))


def test_a_facet_is_known_by_its_title():
    comparison, ax = oats_by_variety(), plt.subplots()[1]
    expected = comparison.letters().loc["Victory"]
    ax.bar(expected.index, expected["mean"])
    with pytest.raises(ValueError, match="title"):
        comparison.annotate(ax)
    ax.set_title("variety = Victory")
    found = sorted((text.xy[0], text.get_text()) for text in comparison.annotate(ax).texts)
    assert [letters for _, letters in found] == expected["letters"].tolist()
