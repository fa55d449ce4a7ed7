"""JANI's operators and structure against its specification, whose numbers are real."""

import json
import math
import operator
import random
from fractions import Fraction

import pytest

import aoii_sparse as aoii
from aoii_sparse.formats.checkers.jani.translation import translate

pytestmark = pytest.mark.usefixtures("storm")

XS = range(-4, 5)
CONSTANTS = {"n": -2, "r": -1.5, "p": 0.1}
ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": lambda a, b: a - abs(b) * math.floor(a / abs(b)),
    "min": min,
    "max": max,
}
UNARY = {"floor": math.floor, "ceil": math.ceil, "trc": int, "abs": abs, "sgn": lambda a: a and a / abs(a)}
ORDER = {"=": operator.eq, "≠": operator.ne, "<": operator.lt, "≤": operator.le, ">": operator.gt, "≥": operator.ge}
LOGIC = {"∧": operator.and_, "∨": operator.or_, "⇒": lambda a, b: b or not a, "=": operator.eq, "≠": operator.ne}
MEANINGS = ARITHMETIC | UNARY | ORDER | LOGIC | {"pow": operator.pow, "¬": operator.not_}
MEANINGS["ite"] = lambda condition, a, b: a if condition else b
KEYS = {1: ["exp"], 2: ["left", "right"], 3: ["if", "then", "else"]}


def op(name, *operands):
    return {"op": name, **dict(zip(KEYS[len(operands)], operands, strict=True))}


def meaning(node, x):
    """In fractions."""
    if isinstance(node, dict):
        value = MEANINGS[node["op"]](*(meaning(operand, x) for operand in list(node.values())[1:]))
    else:
        value = (CONSTANTS | {"x": x}).get(node, node) if isinstance(node, str) else node
    return value if isinstance(value, bool) else Fraction(str(value))


def number(draw, depth):
    if depth == 0:
        return draw.choice(["x", "x", "x", "x", *CONSTANTS, -3, -1, 2, 3, 7, 0.3, 2.5, -0.5])
    name = draw.choice([*ARITHMETIC, *UNARY, "pow", "/", "*", *["ite"] * 3])
    first, second = number(draw, depth - 1), number(draw, draw.randrange(depth))
    if name == "ite":
        return op(name, condition(draw, depth - 1), first, second)
    if name == "pow":
        return op(name, *draw.choice([(first, 2), (first, 3), (first, "n"), (draw.choice([-1, "n", 2, -0.5]), "x")]))
    return op(name, first) if name in UNARY else op(name, first, second)


def condition(draw, depth):
    if depth == 0 or draw.random() < 0.3:
        return op(draw.choice(list(ORDER)), number(draw, depth), number(draw, 0))
    if draw.random() < 0.2:
        return op("¬", condition(draw, depth - 1))
    return op(draw.choice(list(LOGIC)), condition(draw, depth - 1), condition(draw, depth - 1))


def generated(draw, count):
    """Expressions that are defined and moderate at every x, with their values."""
    while count:
        node = number(draw, draw.choice([1, 2, 3]))
        try:
            values = [meaning(node, x) for x in XS]
        except ZeroDivisionError:
            continue
        if max(map(abs, values)) < 99:
            count -= 1
            yield node, values


def bounded(name, low, high, start=None):
    kind = {"kind": "bounded", "base": "int", "lower-bound": low, "upper-bound": high}
    return {"name": name, "type": kind, "initial-value": low if start is None else start}


def edge(guard, rate, action=None, **assigned):
    assignments = [{"ref": name, "value": value} for name, value in assigned.items()]
    destination = {"location": "l", "assignments": assignments}
    found = {"location": "l", "guard": {"exp": guard}, "rate": {"exp": rate}, "destinations": [destination]}
    return found | ({"action": action} if action else {})


def model(variables, edges, local=(), **parts):
    automaton = {"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}
    constants = [
        {"name": name, "type": "int" if name == "n" else "real", "value": value} for name, value in CONSTANTS.items()
    ]
    whole = {"jani-version": 1, "name": "m", "type": "ctmc", "variables": variables, "constants": constants}
    whole |= {"automata": [automaton | {"variables": list(local)}], "system": {"elements": [{"automaton": "a"}]}}
    return json.dumps(whole | parts)


def rates_at_each_x(read, nodes, **parts):
    """From one model. For each expression and each x, its value as a rate, and its floor as a variable's new value."""
    idle = op("=", "s", 0)
    edges = [edge(op("∧", idle, op("<", "x", XS[-1])), 1, x=op("+", "x", 1))]
    edges += [edge(idle, op("+", 100, node), s=s, y=op("floor", node)) for s, node in enumerate(nodes, 1)]
    variables = [bounded("x", XS[0], XS[-1]), bounded("s", 0, len(nodes)), bounded("y", -100, 100)]
    source = read(model(variables, edges, **parts))
    x, s, y = (source.variables[name].tolist() for name in "xsy")
    entering = source.generator.sum(axis=0)
    found = {(s[state], x[state]): (entering[state] - 100, y[state]) for state in range(source.n_states)}
    return [[found[number, x] for x in XS] for number in range(1, len(nodes) + 1)]


def test_generated_expressions_against_fractions(read):
    nodes, values = zip(*generated(random.Random(0), 300), strict=True)
    assert all(f'"op": "{name}"' in json.dumps(nodes, ensure_ascii=False) for name in MEANINGS)
    for node, right, found in zip(nodes, values, rates_at_each_x(read, nodes), strict=True):
        assert found == [(pytest.approx(float(value), abs=1e-11), math.floor(value)) for value in right], node


def test_logarithms_functions_and_arrays(read):
    positive = op("+", "x", 5)
    cases = [
        (op("log", op("pow", 10, positive), 10), lambda x: x + 5),
        (op("log", positive, {"constant": "e"}), lambda x: math.log(x + 5)),
        (op("+", "x", op("log", 1000, 10)), lambda x: x + 3),
        (op("*", "x", op("pow", 2, 0.5)), lambda x: x * math.sqrt(2)),
        (op("pow", positive, 0.5), lambda x: math.sqrt(x + 5)),
        (op("pow", op("-", "x"), 2), lambda x: x * x),
        (op("+", op("sin", "x"), op("cos", {"constant": "π"})), lambda x: math.sin(x) - 1),
        (op("*", op("/", op("+", "x", 49), 49), 49), lambda x: x + 49),
        ({"op": "call", "function": "half", "args": [op("-", "x", 1)]}, lambda x: int((x - 1) / 2)),
        ({"op": "aa", "exp": {"op": "av", "elements": [7, op("sgn", "n")]}, "index": op("%", "x", 2)},
         lambda x: -1 if x % 2 else 7),
    ]  # fmt: skip
    half = {"name": "half", "type": "int", "parameters": [{"name": "v", "type": "int"}]}
    parts = {"functions": [half | {"body": op("trc", op("/", "v", 2))}], "features": ["functions", "arrays"]}
    for (node, right), found in zip(cases, rates_at_each_x(read, [node for node, _ in cases], **parts), strict=True):
        assert found == [(pytest.approx(right(x), abs=1e-11), math.floor(right(x))) for x in XS], node


def test_an_automaton_that_is_listed_three_times(read):
    edges = [edge(op("=", "x", 0), 2, x=1), edge(op("=", "x", 1), 3, "reset", x=0)]
    system = {"elements": [{"automaton": "a"}] * 3, "syncs": [{"synchronise": ["reset", "reset", "reset"]}]}
    source = read(model([], edges, [bounded("x", 0, 1)], system=system, actions=[{"name": "reset"}]))
    ones = sum(source.variables[name] for name in ("a_x", "a_2_x", "a_3_x"))
    assert (-source.generator.diagonal()).tolist() == [27 if count == 3 else 2 * (3 - count) for count in ones]
    assert source.n_states == 8


def test_constants_that_are_unused_or_cancel(read, same):
    constants = [
        {"name": "T", "type": "real"},
        {"name": "later", "type": "real", "value": op("*", 2, "T")},
        {"name": "lam", "type": "real"},
        {"name": "N", "type": "int", "value": op("trc", op("*", "lam", 30))},
    ]
    up = edge(True, op("-", 0.3, op("*", "lam", "x")), x=op("min", op("+", "x", 1), "N"))
    never = edge(op(">", "x", "N"), op("-", "N", 3), x=op("%", 1, op("-", "N", 3)))
    start = {"exp": op("=", op("*", "x", 0.5), 1)}
    variable = {key: value for key, value in bounded("x", 0, "N").items() if key != "initial-value"}
    text = model(
        [variable], [up, never, edge(op("=", "x", 3), 1, x=2)], constants=constants, **{"restrict-initial": start}
    )
    same(read(text, constants="lam=0.1"), [[-0.1, 0.1], [1, -1]])
    with pytest.raises(aoii.FormatError, match=r"--constants T=\.\.\.,lam=\.\.\."):
        translate(text, {})


@pytest.mark.parametrize(
    "faulty",
    [edge(op("=", op("%", 3, "x"), 1), 1), edge(True, 1, x=op("ite", op(">", op("%", 3, "x"), 0), 0, 1))],
    ids=["guard", "assignment"],
)
def test_a_remainder_by_zero(read, faulty):
    guarded = edge(op("∧", op(">", "x", 0), op("=", op("%", 3, "x"), 0)), 1, x=0)
    with pytest.raises(aoii.FormatError, match=r"edge 2 of automaton a takes a remainder \(%\) by 0"):
        read(model([bounded("x", 0, 1, 1)], [guarded, faulty]))


def test_a_fraction_is_no_whole_number(read):
    with pytest.raises(aoii.FormatError, match="gives the whole number x a fraction"):
        read(model([bounded("x", 0, 6, 6)], [edge(True, 1, x=op("/", "x", 2))]))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (op("tan", 1), "'tan' is not supported"),
        (op("pow", -2, 0.5), "'pow' of -2 and 1/2 is no number"),
        (op("%", 1, 0), "division by 0"),
        ("speed", "'speed' is not a constant or a variable"),
        ({"distribution": "Uniform", "args": [0, 1]}, "draws from a distribution"),
        ({"op": "+"}, "lacks a part"),
        (math.nan, "NaN, which is no number"),
    ],
)
def test_faults_are_named(value, message):
    constant = {"name": "c", "type": "real", "value": value}
    with pytest.raises(aoii.FormatError, match=message):
        translate(model([bounded("x", 0, 1)], [edge(True, "c")], constants=[constant]), {})
