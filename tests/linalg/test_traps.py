import numpy as np
import pytest
import trapped
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.linalg import iteration
from aoii_sparse.linalg.iteration import by_iteration
from aoii_sparse.linalg.traps import trap_labels
from aoii_sparse.model.chain import chain_of
from aoii_sparse.runtime import resources


def chain_and_law(piece):
    chain = chain_of(aoii.Source.from_rates(piece.rates))
    return chain, piece.p[chain.states]


def beside(fast, slow):
    return trapped.Piece(sparse.kronsum(fast.rates, slow.rates), np.kron(slow.p, fast.p))


@pytest.mark.parametrize("family", trapped.FAMILIES)
@settings(max_examples=6)
@given(st.sampled_from([3, 8, 20]), st.sampled_from([1e-3, 1e-6, 1e-11]), st.integers(0, 2**32))
def test_the_weights_of_traps_are_right(family, decades, tolerance, seed):
    rng = np.random.default_rng(seed)
    chain, p = chain_and_law(family(rng, trapped.product(rng, 4), decades))
    law = by_iteration(chain.rates, tolerance)
    assert law.error <= max(tolerance, 1e-9)
    assert law.p == pytest.approx(p, rel=max(law.error, 1e-12), abs=1e-30)


@pytest.mark.parametrize("slow_factors", [6, 7])
def test_hundreds_or_thousands_of_traps(slow_factors):
    rng = np.random.default_rng(0)
    chain, p = chain_and_law(beside(trapped.product(rng, 1), trapped.product(rng, slow_factors, 1e-9)))
    assert by_iteration(chain.rates).p == pytest.approx(p, rel=1e-11, abs=0)


def test_the_rough_law_of_a_wide_source_that_drains_into_traps():
    rng = np.random.default_rng(1)
    chain, p = chain_and_law(trapped.several(rng, trapped.product(rng, 9), decades=9))
    rough = chain.roughly(1e-5)
    assert rough is not chain
    assert rough.stationary == pytest.approx(p, rel=rough.stationary_error, abs=0)


def test_traps_beyond_double_precision_are_refused():
    rng = np.random.default_rng(0)
    source = aoii.Source.from_rates(trapped.several(rng, trapped.product(rng, 4), decades=200).rates)
    with resources.using(max_memory="1kB"), pytest.raises(aoii.AccuracyError, match="seldom leaves"):
        source.stationary  # noqa: B018


def test_labels_are_the_states_of_the_slow_part():
    rng = np.random.default_rng(0)
    chain, p = chain_and_law(beside(trapped.product(rng, 4), trapped.product(rng, 2, 1e-6)))
    labels = trap_labels(chain.rates, chain.incoming, p)
    assert len(set(labels)) == len(set(zip(labels, chain.states // 81, strict=True))) == 9


@pytest.mark.parametrize("source", [gallery.polling(6), gallery.tandem(15), gallery.machines(8), gallery.ring(200)])
def test_an_ordinary_source_has_one_label(source):
    chain = chain_of(source)
    assert not trap_labels(chain.rates, chain.incoming, chain.stationary).any()


def test_the_short_basis_of_a_huge_chain_gives_a_rough_law(monkeypatch):
    monkeypatch.setattr(iteration, "_HUGE", 1)
    rng = np.random.default_rng(2)
    chain, p = chain_and_law(trapped.uphill(rng, trapped.product(rng, 6), decades=8))
    law = by_iteration(chain.rates, 1e-6)
    assert law.p == pytest.approx(p, rel=law.error, abs=0)
    with resources.using(max_memory="1kB"):  # the two starts take turns
        assert np.array_equal(by_iteration(chain.rates, 1e-6).p, law.p)
