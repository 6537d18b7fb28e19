import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmodels.reporting._letters import assign_letters, join_letters


def membership(sets):
    symbols = {symbol: i for i, symbol in enumerate(dict.fromkeys(itertools.chain(*sets)))}
    member = np.zeros((len(sets), len(symbols)))
    for level, letters in enumerate(sets):
        member[level, [symbols[symbol] for symbol in letters]] = 1
    return member


def check_display(means, separated):
    sets = assign_letters(means, separated)
    member = membership(sets)
    shared = member @ member.T
    assert np.array_equal(shared == 0, separated)
    assert "a" in sets[np.argmax(means)]
    only_one = (shared == 1).astype(float)
    assert (np.einsum("il,il->l", member, only_one @ member) > 0).all(), "a letter could be left out"
    return sets


@st.composite
def graphs(draw):
    k = draw(st.integers(1, 12))
    means = np.array(draw(st.permutations(range(k))), dtype=float)
    upper = np.triu(np.reshape(draw(st.lists(st.booleans(), min_size=k * k, max_size=k * k)), (k, k)), 1)
    return means, upper | upper.T


@given(graphs())
def test_any_pattern_of_decisions_is_shown_exactly(graph):
    check_display(*graph)


@given(graphs(), st.randoms())
def test_order_of_the_levels_does_not_matter(graph, random):
    means, separated = graph
    order = random.sample(range(len(means)), len(means))
    sets = assign_letters(means, separated)
    assert assign_letters(means[order], separated[np.ix_(order, order)]) == [sets[i] for i in order]


@given(st.lists(st.integers(0, 30), min_size=1, max_size=25), st.integers(0, 12))
def test_equal_errors_give_unbroken_runs(values, least):
    means = np.array(values, dtype=float)
    sets = check_display(means, abs(means[:, None] - means) > least)
    for column in membership(sets)[np.argsort(means)].T:
        assert np.ptp(np.flatnonzero(column)) + 1 == column.sum()


def test_an_imprecise_mean_shares_letters_across_a_gap():
    separated = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], dtype=bool)
    assert join_letters(assign_letters(np.array([0, 1, 1.3]), separated)) == ["b", "a", "ab"]


@pytest.mark.parametrize("k", [27, 53, 90, 200])
def test_symbols_never_run_out(k):
    letters = join_letters(assign_letters(-np.arange(k, dtype=float), ~np.eye(k, dtype=bool)))
    assert len(set(letters)) == k
    assert letters[0] + letters[25] + letters[26] == "azA"


def test_long_symbols_are_separated_in_every_row():
    means = -np.arange(60.0)
    sets = assign_letters(means, abs(means[:, None] - means) > 1)
    assert [tuple(text.split(",")) for text in join_letters(sets)] == sets


def test_hundreds_of_levels_with_unequal_errors():
    rng = np.random.default_rng(0)
    means, variance = 2 * rng.normal(size=400), 1 / rng.integers(1, 12, 400)
    check_display(means, abs(means[:, None] - means) > 4 * np.sqrt(variance[:, None] + variance))


def test_a_graph_with_exponentially_many_cliques():
    triple = np.arange(90) // 3  # 3 ** 30 maximal cliques
    check_display(np.arange(90.0), (triple[:, None] == triple) & ~np.eye(90, dtype=bool))
