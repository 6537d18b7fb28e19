"""Scores on a short scale tie often, in the values and in the means. No tie may be broken by rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmodels as mc

SORTED = ["snk", "duncan", "regwq", "scott_knott", "waller_duncan", "holm", "fdr_bh", "fdr_by"]
GROUPS = {
    "a": [1, 2, 3],
    "b": [0, 1, 2, 2, 3, 4],
    "c": [4, 6],
    "d": [3, 5, 5, 7],
    "e": [7, 8, 9],
    "f": [8, 9, 7],
}
BLOCKS = {"a": [1, 2, 3], "b": [3, 1, 2], "c": [3, 5, 4], "d": [4, 4, 4], "e": [5, 7, 6], "f": [6, 6, 6]}


def pvalues(method, blocked, names, scale, offset):
    groups = BLOCKS if blocked else GROUPS
    rows = [
        (name, block, offset + scale * value)
        for name, values in zip(names, groups.values(), strict=True)
        for block, value in enumerate(values)
    ]
    data = pd.DataFrame(rows, columns=["variety", "block", "y"])
    model = mc.RCBD("y ~ variety + block", data) if blocked else mc.OneWay("y ~ variety", data)
    frame = model.fit().compare(method).summary_frame()
    table = np.zeros((6, 6))
    table[frame["level"].map(names.index).astype(int), frame["versus"].map(names.index).astype(int)] = frame[
        "pvalue"
    ]
    return table + table.T


@pytest.mark.parametrize(
    ("method", "blocked"),
    [(method, False) for method in [*SORTED, "games_howell", "dunnett_t3", "dunn", "steel_dwass"]]
    + [(method, True) for method in [*SORTED, "nemenyi"]],
)
def test_pvalues_ignore_names_order_and_scale(method, blocked):
    expected = pvalues(method, blocked, "abcdef", 1, 0)
    for names, scale, offset in [
        ("fedcba", 0.1, 0),
        ("bdafce", 1e-150, 0),
        ("ecfabd", 1e150, 0),
        ("cabfde", 0.7, 1e9),
    ]:
        assert_allclose(
            pvalues(method, blocked, names, scale, offset), expected, rtol=1e-5 if offset else 1e-9
        )
