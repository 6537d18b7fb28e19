"""Labels as text: how one is written, and how it stays literal in each output format."""

from __future__ import annotations

import datetime
import html
import itertools
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

# Control characters, line separators, and the marks that reorder the text that follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MARKDOWN = re.compile(r"[\\`*\[\]|$~^@{}#]|(?<![^\W_])_|_(?![^\W_])")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_HARMLESS = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)?")


def label_text(label: object) -> str:
    r"""Write a label on one line, as every table and plot shows it.

    Examples
    --------
    >>> [label_text(x) for x in (0.5, ("Victory", 60), pd.Timestamp("2024-05-01"), "a\nb")]
    ['0.5', 'Victory:60', '2024-05-01', 'a\\nb']
    """
    if isinstance(label, tuple):
        return ":".join(map(label_text, label))
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    elif isinstance(label, np.timedelta64):
        label = pd.Timedelta(label)
    text = str(label)
    if isinstance(label, datetime.datetime | datetime.timedelta):
        text = text.removesuffix(" 00:00:00")
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def escape_html(text: str) -> str:
    """Make text literal in HTML. The enclosing element must tell MathJax to pass it by."""
    return html.escape(text)


def escape_markdown(text: str) -> str:
    """Make text literal in Markdown, also in a cell of a pipe table."""
    return html.escape(_MARKDOWN.sub(r"\\\g<0>", text), quote=False)


def escape_matplotlib(text: str) -> str:
    """Keep matplotlib from reading text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _commands(characters: str, names: str, form: str) -> dict[str, str]:
    return {c: form % name for c, name in zip(characters, names.split(), strict=True)}


_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # Brackets and a star would be read as arguments of the line break before them.
    **{character: "{" + character + "}" for character in "[]*"},
    **_commands(
        "\\~^<>|`°µ‰€£¥©®™§¶†‡…•–—‘’“”¿¡½¼¾ßæÆœŒøØłŁı",
        "textbackslash textasciitilde textasciicircum textless textgreater textbar textasciigrave "
        "textdegree textmu textperthousand texteuro pounds textyen textcopyright textregistered "
        "texttrademark S P dag ddag dots textbullet textendash textemdash textquoteleft "
        "textquoteright textquotedblleft textquotedblright textquestiondown textexclamdown "
        "textonehalf textonequarter textthreequarters ss ae AE oe OE o O l L i",
        "\\%s{}",
    ),
    **_commands(
        "ðÐþÞđĐŋŊ«»„",
        "dh DH th TH dj DJ ng NG guillemotleft guillemotright quotedblbase",
        "{\\fontencoding{T1}\\selectfont\\%s}",
    ),
    **_commands(
        "αβγδεζηθικλμνξπρςστυφχψωϕϵΓΔΘΛΞΠΣΥΦΨΩ∆±∓×÷·≤≥≠≈∼∞√∑→←↔↑↓∈",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
        "sigma tau upsilon varphi chi psi omega phi epsilon Gamma Delta Theta Lambda Xi Pi Sigma "
        "Upsilon Phi Psi Omega Delta pm mp times div cdot leq geq neq approx sim infty surd Sigma "
        "rightarrow leftarrow leftrightarrow uparrow downarrow in",
        "$\\%s$",
    ),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **_commands("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0 1 2 3 4 5 6 7 8 9 + - n", "$^{%s}$"),
    **_commands("₀₁₂₃₄₅₆₇₈₉₊₋", "0 1 2 3 4 5 6 7 8 9 + -", "$_{%s}$"),
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "′": "$'$",
    "″": "$''$",
    "\xa0": "~",
    "\u2009": r"\,",
    "\u202f": r"\,",
}
_ACCENTS = {
    **_commands(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "` ' ^ ~ = u . \" r H v d textcommabelow c",
        "\\%s{%%s}",
    ),
    "\u0328": r"{\fontencoding{T1}\selectfont\k{%s}}",
}


def escape_latex(text: str) -> str:
    r"""Make text literal in LaTeX, with no package needed.

    Scripts for which pdfLaTeX has no font are kept for XeLaTeX and LuaLaTeX, and pdfLaTeX prints
    their code points.

    Examples
    --------
    >>> print(escape_latex("5% N_a & α"))
    5\% N\_a \& $\alpha$
    """
    clusters = re.findall(".[\u0300-\u036f]*", unicodedata.normalize("NFC", text), flags=re.DOTALL)
    pieces = [(cluster, _latex_character(cluster)) for cluster in clusters]
    written = []
    for known, group in itertools.groupby(pieces, key=lambda piece: piece[1] is not None):
        run = "".join(cluster if command is None else command for cluster, command in group)
        if not known:
            points = " ".join(f"U+{ord(character):04X}" for character in run)
            run = rf"\ifdefined\Umathchar {run}\else{{[{points}]}}\fi{{}}"
        written.append(run)
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(written))


def _latex_character(cluster: str) -> str | None:
    if cluster in _LATEX or cluster.isascii():
        return _LATEX.get(cluster, cluster)
    decomposed = unicodedata.normalize("NFD", cluster)
    base, marks = decomposed[0], decomposed[1:]
    if not base.isalpha() or not (base.isascii() or base in _LATEX) or not set(marks) <= set(_ACCENTS):
        return None
    command = _LATEX.get(base, base)
    for mark in marks:
        command = _ACCENTS[mark] % command
    return command


def guard_cell(value: object) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. Numbers and gaps pass unchanged."""
    if isinstance(value, int | float | np.number | np.bool_) or value is None:
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    text = value if isinstance(value, str) else label_text(value)
    return "'" + text if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def flat_columns(frame: pd.DataFrame, index: bool) -> list[tuple[Any, pd.Series]]:
    """List the names and columns of a frame, after the levels of its index if that is wanted."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels if index else 0)]
    columns = [("" if level.name is None else level.name, pd.Series(level)) for level in levels]
    return columns + [(name, column.reset_index(drop=True)) for name, column in frame.items()]


def guarded_csv(frame: pd.DataFrame, index: bool = False) -> str:
    """Write a frame as CSV, with numbers unrounded and no label that a spreadsheet would run.

    Examples
    --------
    >>> print(guarded_csv(pd.DataFrame({"level": ["=1+1", "B"], "mean": [-1.25, 2.0]})), end="")
    level,mean
    '=1+1,-1.25
    B,2.0
    """
    columns = flat_columns(frame, index)
    guarded = pd.DataFrame(
        {
            position: column
            if pd.api.types.is_numeric_dtype(column.dtype)
            else pd.Series([guard_cell(value) for value in column.tolist()], dtype=object)
            for position, (_, column) in enumerate(columns)
        }
    )
    header = [str(guard_cell(name)) for name, _ in columns]
    # The writer quotes only the characters of its own line ending, and a bare CR would start a row.
    text: str = guarded.to_csv(index=False, header=header, lineterminator="\r\n")
    parts = text.split('"')
    parts[::2] = [outside.replace("\r\n", "\n") for outside in parts[::2]]
    return '"'.join(parts)
