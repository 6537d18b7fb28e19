"""The words that publication tables, plots and the methods sentence share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._version import __version__
from ._describe import accuracy, error_df, error_rate, error_term, family_description, method_title
from ._escape import label_text
from ._format import capitalised

if TYPE_CHECKING:
    from ._comparison import Comparison, Panel


def factor_name(comparison: Comparison) -> str:
    """The factor that is compared."""
    return label_text(comparison._settings.factor)


def has_many_responses(comparison: Comparison) -> bool:
    """Whether the first key of the families is their response."""
    return comparison._keys is not None and comparison._keys.shape[1] > len(comparison._settings.by)


def response_name(comparison: Comparison) -> str:
    """The response, on the scale on which means are shown."""
    settings = comparison._settings
    if has_many_responses(comparison):
        return "response"
    return settings.study.response if settings.transform is None else settings.transform.original


def family_keys(comparison: Comparison) -> list[tuple[object, ...]]:
    """The response and the levels of ``by`` of each family."""
    if comparison._keys is None:
        return [()]
    return list(zip(*(column.array for _, column in comparison._keys.items()), strict=True))


def family_labels(comparison: Comparison) -> list[str]:
    """Name each family, as "wool = A"; a single family has an empty name."""
    leads = [""] * has_many_responses(comparison) + [f"{name} = " for name in comparison._settings.by]
    return [
        ", ".join(lead + label_text(part) for lead, part in zip(leads, key, strict=True))
        for key in family_keys(comparison)
    ]


def row_labels(comparison: Comparison) -> list[tuple[str, ...]]:
    """Name each comparison, in parts: a contrast's name, or "B" and "− A" ("/ A" for a ratio)."""
    table = comparison._table
    if "contrast" in table:
        return [(label_text(name),) for name in table["contrast"].array]
    sign = "/" if comparison._settings.ratio else "−"
    pairs = zip(table["level"].array, table["versus"].array, strict=True)
    return [(label_text(level), f"{sign} {label_text(versus)}") for level, versus in pairs]


def common_reference(comparison: Comparison) -> str | None:
    """What every level is compared with, if that is one thing: a control, the best, the grand mean."""
    table, family = comparison._table, comparison._panels[0].outcome.family
    if "verdict" in table:
        return "the best of the others"
    if family.reference is not None:
        return f"the {family.reference}"
    if family.versus is None or family.kind == "all pairs" or table["versus"].nunique() > 1:
        return None
    return label_text(table["versus"].array[0])


def has_letters(comparison: Comparison) -> bool:
    """Whether letters are the natural display: all pairs were compared, and not as with a control."""
    return all(panel.has_all_pairs for panel in comparison._panels) and common_reference(comparison) is None


def estimate_name(comparison: Comparison) -> str:
    """What the estimates are, as "Difference in yield from A"."""
    settings, unit = comparison._settings, comparison._panels[0].outcome.unit
    reference = common_reference(comparison)
    if settings.ratio:
        words = [capitalised(settings.ratio), f"of {response_name(comparison)}", f"to {reference}"]
    else:
        noun = "Contrast" if "contrast" in comparison._table else "Difference"
        response = "response" if has_many_responses(comparison) else settings.study.response
        words = [noun, f"in {unit or response}", f"from {reference}"]
    return " ".join(words if reference is not None else words[:2])


def confidence(comparison: Comparison) -> str:
    """One less alpha, as "95%"."""
    return f"{100 * (1 - comparison.alpha):.10g}%"


def interval_name(comparison: Comparison) -> str:
    """The kind of interval, as "95% simultaneous confidence intervals"."""
    joint = "simultaneous " if "family-wise" in error_rate(comparison) else ""
    return f"{confidence(comparison)} {joint}confidence intervals"


def k_ratio(comparison: Comparison) -> str:
    """The "k-ratio 100" that a Bayes rule is reported with in place of alpha; empty for other methods."""
    if not hasattr(comparison.procedure, "k_ratio"):
        return ""
    return f"k-ratio {comparison.procedure.k_ratio or 5 / comparison.alpha:g}"


def method_and_alpha(comparison: Comparison, *, article: bool = False) -> str:
    """The method and its level, to stand in brackets or, with its article, in a sentence."""
    approximate = ", approximate" if accuracy(comparison) == "approximate" else ""
    title = method_title(comparison)
    level = k_ratio(comparison) or f"α = {comparison.alpha:g}{approximate}"
    return f"{title if article else title.removeprefix('the ')}, {level}"


def within_families(comparison: Comparison) -> str:
    """Where the comparisons were made, as "within each level of wool"; empty for a single family."""
    by = comparison._settings.by
    parts = ["for each response"] * has_many_responses(comparison)
    if by:
        parts.append(f"within each {'level' if len(by) == 1 else 'combination'} of {' and '.join(by)}")
    return " and ".join(parts)


def undefined_pairs(comparison: Comparison) -> str:
    """A sentence on the comparisons that have no result, if there are any."""
    rows = np.flatnonzero(comparison._table["pvalue"].isna())
    if not len(rows):
        return ""
    if len(rows) > 3 or comparison._keys is not None:
        count = "One comparison is" if len(rows) == 1 else f"{len(rows):,} comparisons are"
        return f"{count} undefined, and so neither different nor alike."
    labels = row_labels(comparison)
    return (
        f"Undefined, and so neither different nor alike: {', '.join(' '.join(labels[row]) for row in rows)}."
    )


def ranked_rows(comparison: Comparison, panel: Panel) -> np.ndarray:
    """The rows of one family in the order to show them: the best first, where there are verdicts."""
    rows = np.arange(panel.rows.start, panel.rows.stop)
    if "verdict" not in comparison._table:
        return rows
    heights = panel.means.effects[panel.outcome.family.level]
    if getattr(comparison.procedure, "best", None) != "smallest":
        heights = -heights
    return rows[np.lexsort([heights, comparison._table["pvalue"].isna().to_numpy()[rows]])]


def methods_text(comparison: Comparison) -> str:
    """Write the sentence for a methods section."""
    settings, study = comparison._settings, comparison._settings.study
    response = "each response" if has_many_responses(comparison) else study.response
    within = within_families(comparison).removeprefix("for each response").removeprefix(" and ")
    family = f"{family_description(comparison)} {within}".strip()
    held = {"exact": "at", "conservative": "at or below", "approximate": "at approximately"}
    each = " in each family" if comparison._keys is not None and not settings.across_responses else ""
    error = ", ".join(filter(None, [error_term(comparison), error_df(comparison)]))
    control = f"the {error_rate(comparison)} held {held[accuracy(comparison)]} α = {comparison.alpha:g}{each}"
    text = (
        f"The levels of {factor_name(comparison)} were compared for {response} by {method_title(comparison)} "
        f"({family}), with {k_ratio(comparison) or control} "
        f"({study.design}; error term: {error}; mcmodels {__version__})."
    )
    if settings.transform is not None:
        ratios = f", and differences are given as {settings.ratio}s" if settings.ratio else ""
        text += f" Means were back-transformed to the scale of {response_name(comparison)}{ratios}."
    if settings.margin is not None:
        low, high = settings.margin
        text += f" Equivalence was declared where the whole interval lay between {low:g} and {high:g}."
    return text
