import pickle

import matplotlib.pyplot as plt
import pytest

import mcmodels as mc


def test_every_combination_has_its_power():
    curve = mc.power_curve(["tukey", "anova"], k=4, sd=2, n=[9, 3], difference=[1, 4], design="rcbd")
    table = pickle.loads(pickle.dumps(curve)).summary_frame()
    assert len(table) == 8 and "anova" in repr(curve)
    for row in table.itertuples():
        assert row.power == mc.power(row.method, k=4, sd=2, n=row.n, difference=row.difference, design="rcbd")


@pytest.mark.parametrize(("given", "along"), [({"n": [4, 8]}, "difference"), ({"difference": [2, 3]}, "n")])
def test_a_range_left_out_reaches_high_power_and_is_plotted(given, along):
    curve = mc.power_curve([mc.MCB(), mc.MCB(constrained=False)], k=3, sd=1.5, **given)
    table = curve.summary_frame()
    curves = [rows for _, rows in table.groupby(["method", *given], sort=False)]
    assert len(curves) == 4 and all(rows["power"].iloc[-1] >= 0.99 for rows in curves)
    figure, ax = plt.subplots()
    assert curve.plot(ax=ax) is ax
    *lines, target = ax.get_lines()
    for line, rows in zip(lines, curves, strict=True):
        assert line.get_xydata().tolist() == rows[[along, "power"]].to_numpy().tolist()
    assert list(target.get_ydata()) == [0.8, 0.8]
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == 4
    plt.close(figure)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give n="),
        ({"difference": 0}, "Give n="),
        ({"n": []}, "empty"),
        ({"n": [4, 2.5]}, "whole number"),
    ],
)
def test_bad_ranges(given, message):
    with pytest.raises(mc.OptionError, match=message):
        mc.power_curve("tukey", k=3, sd=1, **given)
