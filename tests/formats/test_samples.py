"""Files that other people's programs wrote."""

import csv

import pytest
from scipy import sparse
from shared import SHARED, needs_shared

import aoii_sparse as aoii

pytestmark = needs_shared

LIST = SHARED / "samples" / "SOURCES.tsv"
SAMPLES = list(csv.DictReader(LIST.read_text().splitlines(), delimiter="\t")) if LIST.exists() else []
SOURCES = sorted(SHARED.glob("sources/*.npz"))


@pytest.mark.parametrize("sample", SAMPLES, ids=[sample["file"] for sample in SAMPLES])
def test_samples(sample):
    path = LIST.parent / sample["file"]
    if not sample["states"]:
        with pytest.raises(aoii.FormatError, match=r"not CTMC|DTMC|not rates"):
            aoii.load(path)
        return
    source = aoii.load(path, transpose="columnwise" in path.name)
    Q = source.generator
    found = source.n_states, (Q.data > 0).sum(), len(source.closed_classes), source.transient_states.size
    keys = "states", "off_diagonal_entries", "closed_classes", "transient_states"
    assert found == tuple(int(sample[key]) for key in keys)
    assert -Q.trace() == pytest.approx(float(sample["sum_of_rates"]), rel=1e-12)


def test_a_rounded_matrix_shows_that_it_is_transposed():
    with pytest.raises(aoii.FormatError, match="transposed"):
        aoii.load(LIST.parent / "cherryml" / "jtt_columnwise.txt")


@pytest.mark.parametrize("path", SOURCES, ids=[path.stem for path in SOURCES])
def test_sources(path):
    source, Q = aoii.load(path), sparse.load_npz(path)
    assert abs(source.generator - Q).max() <= 1e-14 * abs(Q).max()
    assert len(source.closed_classes) == (36 if path.stem == "embedded_2" else 1)
