import numpy as np
import pytest

import aoii_sparse as aoii
from aoii_sparse.formats.checkers import builder, child


@pytest.fixture
def save(tmp_path):
    def save(content, name="model"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Load text or bytes. The default name has no ending, so only the content can tell the format."""
    return lambda content, name="model", **options: aoii.load(save(content, name), **options)


@pytest.fixture
def storm(monkeypatch):
    """Storm builds models in this process, for tests of what they mean. To start a child takes ten times as long."""
    pytest.importorskip("stormpy")

    def build(request):
        *_, reply = builder._replies(request)
        if isinstance(reply, aoii.FormatError):
            raise reply
        return reply

    monkeypatch.setattr(child, "build", build)


@pytest.fixture
def Q():
    """The chain that most examples spell out."""
    return np.array([[-2.75, 2.5, 0.25], [1200.5, -1201, 0.5], [4, 0, -4]])


@pytest.fixture
def same():
    def same(source, generator):
        np.testing.assert_allclose(source.generator.toarray(), generator, rtol=1e-14)

    return same
