"""asv imports every benchmark's module on every commit, and one failure stops them all."""

import ast
from pathlib import Path

import pytest

FILES = sorted((Path(__file__).parents[1] / "benchmarks").rglob("*.py"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_no_private_part_is_imported_with_the_module(file):
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        assert not (isinstance(node, ast.Import | ast.ImportFrom) and "aoii_sparse." in ast.unparse(node))
