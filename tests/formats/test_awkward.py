"""Small inputs that ordinary tools get wrong."""

import numpy as np
import pytest
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse.linalg.stationary import by_iteration

TRA = "# Transitions (CTMC)\n"
MTX = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("2 2\n0 1 1e-4\n1 1 1\n", [0, 1]),
        ("2 2\n0 1 1e-14\n1 0 3e-14\n", [3, 1]),
        (f"{TRA}4 6\n0 1 1\n1 0 1\n2 3 1\n3 2 1\n1 2 1e-17\n2 1 2e-17\n", [2, 2, 1, 1]),
        ("0 1 1\n1 2 2\n2 0 3\n", [6, 3, 2]),
    ],
    ids=["self-loop", "slow", "nearly decomposable", "ring"],
)
def test_stationary_laws(read, text, law):
    np.testing.assert_allclose(read(text).stationary, np.divide(law, sum(law)), rtol=1e-13)


def test_a_ring_by_iteration():
    law = by_iteration(sparse.csr_array([[0.0, 1, 0], [0, 0, 2], [3, 0, 0]])).p
    np.testing.assert_allclose(law, np.array([6, 3, 2]) / 11, rtol=1e-10)


def test_a_stored_zero_is_no_way_back(tmp_path):
    Q = sparse.csr_array(([-1.0, 1, 0, 0], [0, 1, 0, 1], [0, 2, 4]))
    sparse.save_npz(tmp_path / "Q.npz", Q)
    for source in aoii.Source(Q), aoii.load(tmp_path / "Q.npz"):
        assert source.transient_states.tolist() == [0]


def test_tiny_dense_rates_connect(read):
    for source in aoii.Source(1e-9 * np.array([[-1, 1], [1, -1]])), read("-1e-9 1e-9\n1e-9 -1e-9\n"):
        assert [states.tolist() for states in source.closed_classes] == [[0, 1]]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_array])
def test_int32_rates_do_not_overflow(form):
    rates = np.array([[0, 2e9, 2e9], [1, 0, 0], [2, 0, 0]], np.int32)
    assert aoii.Source(form(rates)).generator[0, 0] == -4e9


@pytest.mark.parametrize(
    "text", ["2 2\n0 1 2\n0 1 0.5\n", "ctmc\n0 1 2\n0 1 0.5\n", f"{MTX}2 2 2\n1 2 2\n1 2 0.5\n", "a,b,2\na,b,0.5\n"]
)
def test_a_repeated_pair_adds_up(read, same, text):
    same(read(text), [[-2.5, 2.5], [0, 0]])


@pytest.mark.parametrize("header", ["4 6", f"{MTX}4 4 6", "STATES 4\nTRANSITIONS 6"])
def test_fewer_entries_than_promised(read, header):
    with pytest.raises(aoii.FormatError, match="promises 6 entries, and 4 follow"):
        read(f"{header}\n1 2 2\n2 1 2\n2 3 2\n3 2 2\n")


def test_a_fortran_exponent(read):
    assert read(f"{MTX}2 2 1\n1 2 1.5D-3\n").generator[0, 1] == 0.0015
