import numpy as np
import pytest

import aoii_sparse as aoii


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
def Q():
    """The chain that most examples spell out."""
    return np.array([[-2.75, 2.5, 0.25], [1200.5, -1201, 0.5], [4, 0, -4]])


@pytest.fixture
def same():
    def same(source, generator):
        np.testing.assert_allclose(source.generator.toarray(), generator, rtol=1e-14)

    return same
