"""Observing conditions and expressions in PRISM's syntax."""

import json
import math
import operator
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joint import by_joint_chain

import aoii_sparse as aoii
from aoii_sparse.cli import main
from aoii_sparse.model.language.evaluation import column_of, evaluated

RING = np.array([[-1.0, 1, 0], [0, -2, 2], [3, 0, -3]])
X, Y = np.divmod(np.arange(35, dtype=np.int8), np.int8(5))
VARIABLES = {"x": X - 3, "y": Y, "up": Y > 1, '"x"': X == 0, "full[0]": X > 4, "load[0,5]": Y == 0, "a-b": X == Y}
DRN = """@type: CTMC
@nr_states
3
@model
state 0 !1 [2, 0.5] init full[0] // [x=0] spare
  action 0
    1 : 1
state 1 !2 full[1] "load[0,5]" "a // b"
  action 0
    2 : 2
state 2 !3 load[0,5]
  action 0
    0 : 3
"""


def joined(children, operators):
    """Pairs of a text and a plain function of x and y."""

    def join(name, a, b):
        text = f"{name}({a[0]}, {b[0]})" if name.isalpha() else f"({a[0]} {name} {b[0]})"
        return text, lambda x, y: operators[name](a[1](x, y), b[1](x, y))

    return st.builds(join, st.sampled_from(list(operators)), children, children)


LEAVES = [("x", lambda x, y: x), ("y", lambda x, y: y), ("100", lambda x, y: 100), ("-0.3", lambda x, y: -0.3)]
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "min": min, "max": max}
ORDER = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
LOGIC = {"&": operator.and_, "|": operator.or_, "=>": lambda a, b: b or not a, "<=>": operator.eq}
NUMBERS = st.recursive(st.sampled_from(LEAVES), lambda inner: joined(inner, ARITHMETIC), max_leaves=5)
CONDITIONS = st.recursive(joined(NUMBERS, ORDER), lambda inner: joined(inner, LOGIC), max_leaves=3)


def at_each_state(function):
    return [function(x, y) for x, y in zip(VARIABLES["x"].tolist(), Y.tolist(), strict=True)]


@given(CONDITIONS, NUMBERS)
def test_generated_expressions_against_plain_python(condition, number):
    right = at_each_state(lambda x, y: number[1](x, y) if condition[1](x, y) else x)
    assert column_of(f"{condition[0]} ? {number[0]} : x", VARIABLES).tolist() == right


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("!x = 1 & up | y = 0", lambda x, y: (x != 1 and y > 1) or y == 0),
        ("x / 2", lambda x, y: x / 2),
        ("floor(x / 2) + 10 * ceil(x / 2)", lambda x, y: x // 2 + 10 * math.ceil(x / 2)),
        ("round(x / 2)", lambda x, y: (x + 1) // 2),
        ("y > 0 ? mod(x, y) : -1", lambda x, y: x % y if y else -1),
        ("y > 0 & mod(x, y) = 0", lambda x, y: y > 0 and x % y == 0),
        ("pow(x, y)", lambda x, y: x**y),
        ("2 ^ x", lambda x, y: 2.0**x),
        ("max(x, y, 1)", lambda x, y: max(x, y, 1)),
        ("log(y + 1, 2) > 1.5", lambda x, y: y > 1),
        ('"x" | x = 3', lambda x, y: abs(x) == 3),
        ('full[0] & !"load[0,5]"', lambda x, y: x > 1 and y > 0),
        ('load[0,5] | "a-b"', lambda x, y: y in (0, x + 3)),
        ("a-b", lambda x, y: y == x + 3),
    ],
)
def test_meanings(text, meaning):
    found, right = column_of(text, VARIABLES).tolist(), at_each_state(meaning)
    assert found == right
    assert type(found[0]) is type(right[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x == 1", "'=' stands where .* as PRISM does"),
        ("x > 1 and up", "'and' stands where"),
        ("x >", "nothing stands where"),
        ("x // 2", "'/' stands where"),
        ("z > 1", "no variable or label 'z'; it has x, y"),
        ("full[1]", r"no variable or label 'full\[1\]'"),
        ("0 < x < 2", "write 1<x & x<3"),
        ("!x", "needs true or false"),
        ("x ? 1 : 2", "needs a condition"),
        ("up ? 1 : up", "two numbers or two conditions"),
        ("mod(x, y)", "mod divides by 0 or less at state 0"),
        ("floor(1 / x)", "not finite at state 15"),
        ("pow(x, 40)", "too large"),
        ("sqrt(x)", "sqrt is no function"),
        ("min(x)", "2 or more"),
        ("1 > 0", "holds no variable"),
        ("(" * 2000 + "x" + ")" * 2000, "too deep"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        evaluated(text, VARIABLES)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """In a folder with the ring of three states, as ring.tra with the variable x, and as ring.drn with labels."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ring.tra").write_text("3 3\n0 1 1\n1 2 2\n2 0 3\n")
    (tmp_path / "ring.sta").write_text("(x)\n0:(0)\n1:(1)\n2:(2)\n")
    (tmp_path / "ring.drn").write_text(DRN)

    def command(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("file", "observed", "labels"),
    [
        *(("ring.tra", text, [0, 1, 0]) for text in ("x = 1", "x=1", "x % 2", "mod(x, 2)", "a,b,a", "<5,>5,<5")),
        *(("ring.tra", text, [0, 0, 1]) for text in ("floor(x/2)", "x>1,x=2,x!=2", "-1 -1 1", "a-b,a-b,c")),
        ("ring.drn", "full[0]", [1, 0, 0]),
        ("ring.drn", "full[1]", [0, 1, 0]),
        ("ring.drn", '"a // b"', [0, 1, 0]),
        ("ring.drn", "load[0,5]", [0, 1, 1]),
        ("ring.drn", '"load[0,5]",init', [0, 1, 1]),
        ("ring.drn", "full[0] | full[1]", [1, 1, 0]),
    ],
)
def test_the_command_line_against_the_joint_chain(command, file, observed, labels):
    printed = command(f"solve {file} --observe='{observed}' --push 1 -k 3 --mu 1 --json").out
    right = by_joint_chain(RING, np.array(labels), aoii.Push(1, 3), 1)
    assert json.loads(printed)["aoii"] == pytest.approx(right[0], rel=1e-8)


@pytest.mark.parametrize("text", ["y = 1", "y + 1", "x = one", "data/x.csv"])
def test_three_words_are_not_the_values_of_three_states(command, text):
    assert "no " in command(f"solve ring.tra --observe '{text}' --push 1 --mu 1", 1).err


def test_labels_keep_their_whole_names(command):
    assert list(aoii.load("ring.drn").variables) == ["init", "full[0]", "full[1]", "load[0,5]", "a // b"]


def test_a_policy_knows_its_condition(command):
    command("optimize ring.tra --observe 'x = 1' --pull --mu 1 --budget 0.5 --save best.json")
    command("solve ring.tra --observe x=1 --policy best.json --mu 1")
    assert "(--observe x=1)" in command("solve ring.tra --observe 'x > 1' --policy best.json --mu 1", 1).err


def test_groups_by_a_condition(command):
    line = "optimize ring.tra --pull --mu 1 --budget 0.5 --csv --groups "
    assert command(line + "'x = 1'").out == command(line + "a,b,a").out


def test_lists_of_expressions(command):
    ring = aoii.load("ring.tra")
    assert ring.observe(["x > 0", "x"]).observed == ring.observe("x > 0, x").observed == ((0, 0), (1, 1), (1, 2))
    with pytest.warns(UserWarning, match="taken for the values of the 3 states"):
        ring.observe(["x>0", "x>1", "x>2"])
    with pytest.warns(UserWarning, match="'x>5' is false at every state"):
        ring.observe("x > 5")
