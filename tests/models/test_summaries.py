"""One-way models from summaries and wide tables, and the route from a cluster."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import mcmodels as mc

CHICKS = mc.datasets.load("chick_weights")
GROUPS = CHICKS.groupby("feed")["weight"]
RAW = mc.OneWay("weight ~ feed", CHICKS).fit()


@pytest.mark.parametrize("method", ["tukey", "duncan", "mcb", "games_howell"])
def test_summaries_give_the_results_of_the_raw_data(method):
    results = mc.OneWay.from_summary(GROUPS.mean(), GROUPS.count()[::-1], std=GROUPS.std().to_dict()).fit()
    assert_frame_equal(results.compare(method).summary_frame(), RAW.compare(method).summary_frame())


def test_from_an_error_mean_square():
    means, sizes = GROUPS.mean(), GROUPS.count()
    results = mc.OneWay.from_summary(list(means), list(sizes), mse=RAW.scale, levels=list(means.index)).fit()
    assert_allclose(results.anova(), RAW.anova())
    assert_allclose(results.means(), RAW.means())
    assert_allclose(results.cov_params(), RAW.cov_params())
    assert (results.nobs, results.df_resid) == (71, 65)
    with pytest.raises(mc.UnsuitableMethodError, match="std=.*'tukey'"):
        results.compare("games_howell")


def test_a_group_of_one_has_no_standard_deviation():
    data = pd.DataFrame({"g": list("AAABBBC"), "y": [1, 2, 3, 7, 8, 9, 5]})
    groups = data.groupby("g")["y"]
    results = mc.OneWay.from_summary(groups.mean(), groups.size(), std=groups.std()).fit()
    assert_allclose(results.anova(), mc.OneWay("y ~ g", data).fit().anova())


@pytest.mark.parametrize(
    "use",
    [lambda r: r.resid, lambda r: r.fittedvalues, lambda r: r.diagnostics(), lambda r: r.compare("dunn")],
)
def test_what_needs_the_raw_data_says_so(use):
    with pytest.raises(mc.MCModelsError, match="raw data"):
        use(mc.OneWay.from_summary([1, 2, 4], 5, std=[1, 1, 2]).fit())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either mse"),
        ({"mse": 1, "std": 1}, "either mse"),
        ({"mse": -1}, "mse must be"),
        ({"mse": 0}, "error variance is zero"),
        ({"std": [1, -1, 1]}, "not negative.* 2"),
        ({"std": [1, 1]}, "3 means and 2 values in std"),
        ({"mse": 1, "nobs": [3, 2.5, 3]}, "whole numbers"),
        ({"mse": 1, "nobs": 1}, "only one value"),
        ({"mse": 1, "means": [1, np.nan, 2]}, "finite"),
        ({"mse": 1, "means": [1]}, "two groups"),
        ({"mse": 1, "levels": ["a", "a", "b"]}, "label of its own"),
        ({"mse": 1, "means": {"a": 1, "b": 2}, "nobs": {"a": 3, "c": 3}}, "no value for 'b'"),
    ],
)
def test_bad_summaries(arguments, message):
    with pytest.raises(mc.MCModelsError, match=message):
        mc.OneWay.from_summary(**{"means": [1, 2, 3], "nobs": 3, **arguments}).fit()


def test_from_wide_keeps_the_order_and_type_of_the_headers():
    wide = pd.DataFrame({20: [1, 2, 3], 5: [7, 9, np.nan]})
    means = mc.OneWay.from_wide(wide).fit().means()
    assert means.index.tolist() == [20, 5]
    assert means[["mean", "nobs"]].to_numpy().tolist() == [[2, 3], [8, 2]]
    with pytest.raises(mc.DataError, match="'id' must hold numbers"):
        mc.OneWay.from_wide(wide.assign(id=["a", "b", "c"]))


def test_a_dask_cluster_does_the_reduction():
    dd = pytest.importorskip("dask.dataframe")
    distributed = pytest.importorskip("distributed")
    machines = mc.datasets.load("machines")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp",
    )
    with cluster, distributed.Client(cluster):
        groups = dd.from_pandas(CHICKS, npartitions=4).groupby("feed")["weight"]
        table = groups.agg(["mean", "count", "std"]).compute().sort_index()
        cells = (
            dd.from_pandas(machines, npartitions=3).groupby(["machine", "worker"])["score"].mean().compute()
        )

    reduced = mc.OneWay.from_summary(table["mean"], table["count"], std=table["std"]).fit()
    assert_series_equal(reduced.compare().summary_frame()["pvalue"], RAW.compare().summary_frame()["pvalue"])
    blocks = mc.RCBD("score ~ machine + worker", cells.reset_index()).fit().compare().summary_frame()
    mixed = mc.MixedTwoWay("score ~ machine * worker", machines).fit().compare().summary_frame()
    assert_series_equal(blocks["pvalue"], mixed["pvalue"])
