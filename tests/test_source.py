"""``Source``: what it accepts, what it refuses, and its classes."""

import pickle
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from aoii_sparse import Source

Q = np.array([[-3.0, 2, 1], [4, -4, 0], [0, 5, -5]])
NAMES = ("up", "slow", "down")


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda Q: Q.astype(np.int8),
        lambda Q: np.asfortranarray(Q, ">f4"),
        lambda Q: [[Fraction(value) for value in row] for row in Q],
        lambda Q: Q.clip(0),
        sparse.csr_matrix,
        *(getattr(sparse, f"{layout}_array") for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")),
        pd.DataFrame,
        lambda Q: pd.DataFrame(Q).convert_dtypes(),
        lambda Q: nx.from_numpy_array(Q, create_using=nx.DiGraph),
    ],
)
def test_every_form_gives_the_same_generator(form):
    source = Source(form(Q))
    assert np.array_equal(source.generator.toarray(), Q) and source.names is None


def test_single_precision_is_not_a_fault():
    generator = Source.from_rates(np.random.default_rng(0).random((50, 50))).generator.astype(np.float32)
    assert np.abs(Source(generator).generator.sum(axis=1)).max() < 1e-13


def test_the_callers_arrays_are_neither_changed_nor_shared():
    given = sparse.csr_array(([1.0, -3, 2, 0], [1, 0, 1, 0], [0, 3, 4]))  # unsorted, repeated, and a stored zero
    source = Source(given)
    assert given.data.tolist() == [1, -3, 2, 0] and given.indices.tolist() == [1, 0, 1, 0]
    given.data[:] = 7
    assert source.generator.toarray().tolist() == [[-3, 3], [0, 0]]


@pytest.mark.parametrize("form", [list, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[-1, 1, 0], [1, -1, 0]], r"shape \(2, 3\); give a square matrix"),
        ([[-1, np.nan], [1, -1]], r"entry \(0, 1\) .* is nan; every entry must be finite"),
        ([[-1, 1], [1, -np.inf]], r"entry \(1, 1\) .* is -inf"),
        ([[-1.025, 1, 0.025], [0.05, -0.75, 0.7], [0.1, -0.7, 0.8]], r"entry \(2, 1\) .* is -0.7; .*check its sign"),
        ([[-1, 1], [2, -2.001]], "row 1 .* sums to -0.001, not 0; set its diagonal to minus the exit rate, -2,"),
        ([[-1e-14, 1e-14], [2e-14, -3e-14]], "row 1 .* sums to -1e-14"),
        (Q.T.tolist(), "transposed; pass its transpose"),
        ([[0.9, 0.1], [0.5, 0.5]], "DTMC.*Source.from_rates"),
        ([[0, 1e308, 1e308], [0, 0, 0], [0, 0, 0]], "state 0 overflows"),
        ([[-1, 1j], [1, -1]], "real number"),
    ],
)
def test_what_is_no_generator(form, matrix, message):
    with pytest.raises(ValueError, match=message):
        Source(form(matrix))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "at least one state"),
        (None, "give a matrix"),
        ("model.npz", r"load\(\)"),
        ([[-1, 1], [0]], "row 1 has 1 entries, not 2"),
        ([[-1, "1"], [1, -1]], r"entry \(0, 1\)"),
        (np.ma.masked_equal(Q, 0), "masked"),
        (pd.DataFrame(Q, NAMES, NAMES).reset_index(), "index_col=0"),
        (pd.DataFrame(Q, NAMES, ["up", "slow", "off"]), "row 'down' has no column"),
        (pd.DataFrame(Q, NAMES, NAMES).replace(0, np.nan), r"entry \('slow', 'down'\) .* is nan"),
        (pd.DataFrame(Q, NAMES, NAMES).replace(5, "five"), r"entry \('down', 'slow'\) .* is 'five'"),
        (nx.DiGraph([("a", "b")]), r"edge \('a', 'b'\) has weight None"),
        (nx.DiGraph(), "at least one state"),
    ],
)
def test_what_is_no_matrix(given, message):
    with pytest.raises(ValueError, match=message):
        Source(given)


@pytest.mark.parametrize(("names", "message"), [("abc", "give a list"), (["a"], "1 names"), ([1, 1, 2], "named '1'")])
def test_bad_names(names, message):
    with pytest.raises(ValueError, match=message):
        Source(Q, names)


def test_a_frame_is_aligned_by_name_and_may_have_an_empty_diagonal():
    frame = pd.DataFrame(Q, NAMES, NAMES).mask(Q < 0)[["down", "up", "slow"]]
    source = Source(frame)
    assert np.array_equal(source.generator.toarray(), Q) and source.names == NAMES
    assert frame.isna().sum().sum() == 3


def test_graphs():
    parallel = nx.MultiDiGraph([("a", "b", {"rate": 0.5}), ("a", "b", {"rate": 0.5}), ("b", "a", {"rate": 1})])
    assert Source(parallel).generator.toarray().tolist() == [[-1, 1], [1, -1]]
    undirected = nx.Graph([("b", "a", {"weight": 2}), ("a", "a", {"weight": 9})])
    assert Source(undirected).generator.toarray().tolist() == [[-2, 2], [2, -2]]
    assert Source(undirected).names == ("b", "a")


def test_neither_pandas_nor_networkx_is_needed():
    code = "import sys; sys.modules.update(pandas=None, networkx=None); import aoii_sparse; aoii_sparse.Source([[0]])"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_several_closed_classes_can_be_inspected_and_picked():
    source = Source.from_rates([[0, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 3, 0, 0]], ["new", "a", "end", "b"])
    assert [states.tolist() for states in source.closed_classes] == [[1, 3], [2]]
    assert source.transient_states.tolist() == [0]
    with pytest.raises(ValueError, match=r"2 closed classes \(\{'a', 'b'\}, \{'end'\}\).*closed_class\(K\)"):
        _ = source.stationary
    assert source.closed_class(0).names == ("a", "b")
    assert source.closed_class(0).stationary == pytest.approx([0.75, 0.25])


def test_a_source_can_be_pickled():
    copy = pickle.loads(pickle.dumps(Source(Q, NAMES)))
    assert np.array_equal(copy.generator.toarray(), Q) and copy.names == NAMES
