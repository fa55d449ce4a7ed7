import ast
import doctest
import re
from collections import Counter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import aoii_sparse

ROOT = Path(aoii_sparse.__file__).parent
LAYERS = ["runtime", "linalg", "model", "gallery", "formats", "engines", "solver", "studies", "plots", "cli"]
ENGINES = {"batch", "blocks", "core", "march", "probing", "resolvent", "uniformization", "walk"}
FILES = [file for file in sorted(ROOT.rglob("*.py")) if file.relative_to(ROOT).parts[0].removesuffix(".py") in LAYERS]


def parts(file):
    return file.relative_to(ROOT).with_suffix("").parts


def imported(file):
    package = ".".join(("aoii_sparse", *parts(file)[:-1]))
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("aoii_sparse.")):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".")[1:] for alias in node.names)


def test_imports_run_one_way():
    for file in FILES:
        own = parts(file)
        for target in imported(file):
            assert own[0] == "cli" or LAYERS.index(target[0]) <= LAYERS.index(own[0]), (file, target)
            if own[0] == target[0] == "engines" and target[1] in ENGINES:
                assert target[1] == own[1], (file, target)


def test_studies_name_no_route():
    for file in FILES:
        if parts(file)[0] == "studies":
            for target in imported(file):
                assert not (target[0] == "engines" and target[1] in ENGINES), (file, target)
                assert target[:3] != ["engines", "contract", "route"], (file, target)


def test_only_the_model_asks_which_policy_or_delay_it_has():
    asking = re.compile(r"isinstance\([^)]*\b(Push|Pull|Pushing|Pulling|Exponential|Instant)\b")
    for file in FILES:
        assert parts(file)[0] == "model" or not asking.search(file.read_text(encoding="utf-8")), file


def test_the_model_reaches_no_later_layer_by_name():
    for file in FILES:
        assert parts(file)[0] != "model" or "import_module" not in file.read_text(encoding="utf-8"), file


def test_the_simulator_takes_no_formula_from_the_engines():
    for name in "events", "simulation", "replay":
        for target in imported(ROOT / "studies" / f"{name}.py"):
            assert target[0] not in ("engines", "solver") and target[1] not in ("ticks", "tabulation", "absorbing")


def test_one_name_means_one_class():
    layers = [file for file in FILES if parts(file)[0] in ("model", "engines", "solver", "studies")]
    names = [name for file in layers for name in re.findall(r"(?m)^class _?(\w+)", file.read_text(encoding="utf-8"))]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_only_the_model_reaches_into_a_sources_chain():
    for file in FILES:
        assert parts(file)[0] == "model" or "source._chain" not in file.read_text(encoding="utf-8"), file


@pytest.mark.parametrize(
    "file", [file for file in FILES if ">>>" in file.read_text(encoding="utf-8")], ids=lambda file: file.stem
)
def test_docstring_examples(file):
    result = doctest.testmod(import_module(".".join(("aoii_sparse", *parts(file))).removesuffix(".__init__")))
    assert result.attempted
    assert not result.failed


def test_every_public_name_exists():
    assert all(hasattr(aoii_sparse, name) for name in aoii_sparse.__all__)
