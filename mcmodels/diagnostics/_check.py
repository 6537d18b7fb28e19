"""The outcome of one test of a premise."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special


class Check(NamedTuple):
    """A test. Without a p-value it could not be made, and ``note`` says why."""

    test: str
    statistic: float = math.nan
    df: float = math.nan
    df_den: float = math.nan
    pvalue: float = math.nan
    note: str = ""


def f_check(test: str, statistic: float, df: float, df_den: float, note: str = "") -> Check:
    pvalue = special.fdtrc(df, df_den, statistic)
    return Check(test, float(statistic), float(df), float(df_den), float(pvalue), note)


def too_few_df(test: str, df: int, least: int) -> Check:
    return Check(test, note=f"It needs {least} residual degrees of freedom, and the data has {df}.")
