"""PRISM's language with PRISM's meaning, where Storm alone would give another or none."""

import math
import re
from pathlib import Path

import pytest

import aoii_sparse as aoii
from aoii_sparse.formats.checkers.language.translation import translate

INPUTS = Path(__file__).parent / "prism"
TWO_STATES = 0.159059406  # AoII of the chain with the rates 2 and 3
UNIT = "module unit\n x : [0..1];\n [] x=0 -> 2 : (x'=1);\n [] x=1 -> 3 : (x'=0);\nendmodule\n"


def moves(source):
    Q = source.generator.tocoo()
    return {(source.names[i], source.names[j]): rate for i, j, rate in zip(*Q.coords, Q.data, strict=True) if i != j}


@pytest.mark.parametrize(
    ("name", "right"),
    [
        *((name, TWO_STATES) for name in ("stochastic", "type_not_first", "rate_keyword", "func", "iff", "name_ma")),
        *((name, TWO_STATES) for name in ("constant_later", "not_equals", "divide_guarded")),
        ("mod_negative", 0.163625298),
        ("system_block", 0.348655065),
    ],
)
def test_models_that_prism_reads(storm, name, right):
    assert aoii.solve(aoii.load(INPUTS / f"{name}.sm"), aoii.Push(1, 3), 1).aoii == pytest.approx(right, abs=1e-9)


def test_a_last_state_with_only_rates_of_zero(storm):
    assert moves(aoii.load(INPUTS / "zero_rate_last.sm")) == {
        ("(n=2)", "(n=1)"): 6,
        ("(n=1)", "(n=2)"): 2,
        ("(n=1)", "(n=0)"): 3,
    }


def test_a_deadlock_is_named(storm):
    with pytest.warns(UserWarning, match=r"ends in state '\(s=2\)'.*AoII is 0"):
        assert aoii.solve(aoii.load(INPUTS / "deadlock.sm"), aoii.Push(1, 3), 1).aoii == 0


def test_a_division_by_zero_in_a_rate(storm):
    with pytest.raises(aoii.FormatError, match=r"from '\(x=0\)' to '\(x=1\)' is inf; look for a division by 0"):
        aoii.load(INPUTS / "divide_by_zero.sm", constants="T=0")


# Each is worked out where the variable x is -2, and again with the constant c = -2 in its place.
MEANINGS = {
    "mod(x, 2)": 0,
    "mod(x - 1, 2)": 1,
    "mod(x - 5, 3)": 2,
    "x % 2": 0,
    "func(mod, x, 5)": 3,
    "func(floor, x / 4)": -1,
    "func(min, 3, x, 0.5)": -2,
    "pow(x, 2)": 4,
    "pow(-2, x + 4)": 4,
    "pow(-(x + 4), 2)": 4,
    "(-x) ^ 3": 8,
    "2 * x ^ 2": 8,
    "pow(2, x)": 0.25,
    "pow(ten, 21 - x) / 1e23": 1,
    "7 / -x": 3.5,
    "1 - x - 1": 2,
    "round(x + 0.5)": -1,
    "ceil(x / 4)": 0,
    "floor(log(1002 + x, 10))": math.floor(math.log(1000) / math.log(10)),
    "floor((x + 2.0 + 0.29) * 100)": 28,
    "floor((x + 3) * 0.29 * 100)": 28,
    "floor((x + 51) * 1 / 49)": 1,
    "floor(1e-3 * (1002 + x))": 1,
    "(x + 3) / 1000 <= 1e-3 ? 1 : 0": 1,
    "(x + 1003) = 1001.0 ? 1 : 0": 1,
    "(x + 2) + 0.1 + 0.2 = 0.3 ? 1 : 0": 0,
    "1 / (x + 2) > 1e300 ? 1 : 0": 1,
    "1 / (1 / (x + 2))": 0,
    "min(5, 1 / none)": 5,
    "x < 0 ? 4 : 1 / none": 4,
    "none > 0 ? floor(1 / none) : 4": 4,
    "!x = 1 ? 1 : 0": 1,
    "!x > 1 & x > 1 ? 1 : 0": 0,
    "x > 0 => x > 0 | x < 0 ? 1 : 0": 1,
    "x < 0 => x > 0 | x < 0 & x > 0 ? 1 : 0": 0,
    "x > 0 => x < 0 <=> x > 0 ? 1 : 0": 1,
    "x > 0 <=> x > 0 | x < 0 ? 1 : 0": 0,
    "x > 0 ? 1 : x < 0 ? 2 : 3": 2,
    "exactlyOneOf(x < 0, x > 0, x = 0) ? 1 : 0": 1,
    "minimum + truth + initial + zero + model_x": 15,
    "later": 6,
}


def test_what_expressions_mean(storm, read):
    offset = 64  # makes every rate positive
    cases = [(re.sub(r"\bx\b", name, text), value) for text, value in MEANINGS.items() for name in "xc"]
    commands = [f"[] s=0 -> {offset} + ({text}) : (s'={n}) & (x'=0);" for n, (text, _) in enumerate(cases, 1)]
    source = read(
        "ctmc const c = -2; const double ten = 10; prob none = 0; const later = twice; formula twice = 2 * initial;"
        "const minimum = 1; const truth = 2; const initial = 3; const zero = 4; const model_x = 5;"
        f"module m x : [-2..0]; s : [0..{len(cases)}]; {' '.join(commands)} endmodule"
    )
    rates = moves(source)
    found = {text: rates["(s=0,x=-2)", f"(s={n},x=0)"] - offset for n, (text, _) in enumerate(cases, 1)}
    assert found == pytest.approx(dict(cases), abs=1e-13)


def test_what_is_never_enabled_does_no_harm(storm, read):
    source = read(
        """ctmc const N = 0;
        module idle
          z : [0..N];
          [] true -> 1 : (z'=z*z);
          [] N > 0 -> 1 : (z'=mod(z + 1, N));
          [] z > 0 -> N - 1 : (z'=0);
          [held] N > 0 -> 1 / N : true;
        endmodule
        module m
          b : bool;
          x : [0..1];
          [] true -> 2 : (b'=!b) + 3 : (x'=1-x);
          [held] true -> 7 : (x'=1);
        endmodule"""
    )
    assert sorted(moves(source).values()) == [2, 2, 2, 2, 3, 3, 3, 3]


def test_a_rate_that_cancels_is_zero(storm, read):
    rates = [
        "lam*N - lam*x",
        "0.3 - 0.1*x",
        "0.1*x*3 - 0.3*x + 3 - x",
        "(0.7*N - x*0.7) / 7",
        "2 * min(1, 2.1 - x*0.7)",
    ]
    commands = [f"[] s=0 -> {rate} : (s'={n});" for n, rate in enumerate(rates, 1)]
    source = read(
        f"""ctmc const N = 3; const double lam = 0.1; const double unused;
        module m x : [0..N] init N; s : [0..9]; {" ".join(commands)}
          [] s=0 -> 0.3 - 0.1*x + 1e-13 : (s'=8);
          [] s=0 -> 1e-300*x - 2e-300 : (s'=9);
          [] true -> lam*x - 0.3 : (x'=x+1);
        endmodule"""
    )
    assert moves(source) == {
        ("(s=0)", "(s=8)"): pytest.approx(1e-13, rel=1e-3, abs=0),
        ("(s=0)", "(s=9)"): pytest.approx(1e-300, rel=1e-13, abs=0),
    }


@pytest.mark.parametrize(
    "command",
    [
        "[] mod(3, x) = 1 -> 1 : true;",
        "[] true -> mod(4, x - 2) + 9 : true;",
        "[go] x=1 -> 1 : (b'=mod(3, x - 1) = 0);",
    ],
)
def test_mod_by_a_variable_that_is_not_positive(storm, read, command):
    with pytest.raises(aoii.FormatError, match="line 7: at some state, mod divides by 0 or less"):
        read(f"ctmc\n{UNIT}module m b : bool; {command} endmodule")


def test_mod_by_a_variable_that_is_guarded(storm, read):
    model = f"""ctmc {UNIT} module m b : bool;
          [] x>0 & mod(3, x) = 0 -> 1 : true;
          [] mod(3, x) = 0 | x=0 -> (x>0 ? mod(3, x) : 1) : true + x : (b'=mod(3, x) = 1);
          [blocked] true -> 1 : (b'=mod(3, x) = 0);
        endmodule
        module other [blocked] x>1 -> 1 : true; endmodule
        init x=0 & !b endinit
        label "sound" = x>0 => mod(3, x) = 0; label "faulty" = mod(3, x) = 0;"""
    with pytest.warns(UserWarning, match='"faulty" is left out: .* mod divides by 0'):
        source = read(model)
    assert moves(source) == {("(x=0)", "(x=1)"): 2, ("(x=1)", "(x=0)"): 3}
    assert list(source.variables) == ["x", "b", "sound"]


def test_a_copy_renames_within_formulas(storm, read):
    source = read(
        """module second = first [x=y, a=b] endmodule
        formula speed = a + x;
        module first x : [0..1]; [] true -> speed : (x'=1-x); endmodule
        const a = 2; const b = 5; stochastic"""
    )
    rates = moves(source)
    assert (rates["(x=0,y=1)", "(x=1,y=1)"], rates["(x=0,y=1)", "(x=0,y=0)"]) == (2, 6)


def test_an_init_block_with_decimals(storm, read):
    model = "ctmc module m x : [0..9]; [] x * 0.1 > 0.25 -> 1 : (x'=x-1); endmodule init x / 10 = 0.3 endinit"
    assert moves(read(model)) == {("(x=3)", "(x=2)"): 1}


@pytest.mark.parametrize(
    ("system", "first_moves"),
    [
        ("A || B || C", {"111": 30}),
        ("(A ||| B) |[go]| C", {"101": 10, "011": 15}),
        ("A / {go} || (B || C)", {"100": 2, "011": 15}),
        ("(A {go<-stop} |[stop]| B) ||| C", {"010": 3, "001": 5}),
    ],
)
def test_system_blocks(storm, read, system, first_moves):
    modules = "".join(
        f"module {name} {name.lower()} : [0..1]; [go] {name.lower()}=0 -> {rate} : ({name.lower()}'=1); endmodule\n"
        for name, rate in zip("ABC", (2, 3, 5), strict=True)
    )
    source = read(f"ctmc\n{modules}system {system} endsystem")
    first = source.generator[[0]].tocoo()
    digits = ["".join(filter(str.isdigit, name)) for name in source._names.untitled()]
    assert {digits[j]: rate for j, rate in zip(first.col, first.data, strict=True) if j} == first_moves


def test_a_range_of_one_value_is_kept_to(storm, read):
    with pytest.raises(aoii.FormatError, match="takes z out of its range"):
        read("ctmc module m z : [0..0]; [] z=0 -> 1 : (z'=1); endmodule")


def test_a_sum_of_many_terms(read):
    pytest.importorskip("stormpy")
    assert moves(read(f"ctmc {UNIT}".replace("3 :", "+".join(["x"] * 1200) + " :")))["(x=1)", "(x=0)"] == 1200


def test_a_model_is_recognised_on_one_line_or_cut_short(storm, read):
    assert read(f"rate a = 2; stochastic {UNIT}".replace("\n", " ")).n_states == 2
    with pytest.raises(aoii.FormatError, match="cut short"):
        read(f"ctmc\n{UNIT}".removesuffix("endmodule\n"))


def with_rate(rate):
    return f"ctmc\n{UNIT}".replace("-> 2 :", f"-> {rate} :")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ((INPUTS / "init_out_of_range.sm").read_text(), r"line 3: y starts at 9, outside its range \[0..3\]"),
        (f"ctmc global g : [1..3] init 0; {UNIT}", "g starts at 0, outside"),
        (f"ctmc global g : [3..1]; {UNIT}", "is empty"),
        (f"ctmc global g : [0..x]; {UNIT}", "the range of g depends on a variable"),
        (f"ctmc global g : bool init true; {UNIT} init x=0 endinit", "keep one of the two"),
        (f"ctmc const int half = 7/2; global g : [0..half]; {UNIT}", "half must be a whole number"),
        (f"ctmc {UNIT}".replace("x'=0", "x'=x/2"), r"line 4: the new value of x .* floor\(\)"),
        (f"ctmc {UNIT}".replace("x'=0", "y'=0"), "y is updated, but it is no variable"),
        (f"ctmc {UNIT}".replace("x=0 ->", "x ->"), "a guard must be true or false"),
        (f"ctmc const x = 1; {UNIT}", "x is declared twice"),
        (f"ctmc {UNIT} {UNIT}", "two modules are named unit"),
        (f"ctmc {UNIT} module copy = unit [y=z] endmodule", "x is declared twice"),
        (f"ctmc {UNIT} module copy = unit [x=y, x=z] endmodule", "renames one name twice"),
        (f"ctmc {UNIT} module copy = other [x=y] endmodule", "no module other"),
        (f"ctmc formula f = 1; formula g = 2; {UNIT} module c = unit [x=y, f=g] endmodule", "formula f"),
        (f"ctmc {UNIT} system unit || unit endsystem", "each module once"),
        (f"ctmc {UNIT} system a || b ||| c endsystem", "add brackets"),
        (f'ctmc {UNIT} system "main" unit endsystem', "named system blocks .* -exportmodel"),
        (f"ctmc {UNIT} init true endinit init x=0 endinit", "a first init"),
        (f"ctmc {UNIT} rewards true : 1; module m endmodule endrewards", "'m' stands where"),
        (f"ctmc {UNIT} * 1e-3", r"line 6: '\*' stands where"),
        (f"ctmc {UNIT}".removesuffix("endmodule\n"), "cut short"),
        ("ctmc const N = 1;", "no module"),
        (UNIT, "put 'ctmc' at its top"),
        (f"probabilistic {UNIT}", "type is DTMC"),
        (f"{UNIT} nondeterministic", "type is MDP"),
        (with_rate("2 per_hour"), "line 4: 'per_hour' stands where"),
        (with_rate("2,5"), "line 4: ',' stands where"),
        (with_rate("speed"), "speed is not a constant"),
        (with_rate("a") + "const a = b; const b = a;", "defined by itself"),
        (with_rate("sqrt(2)"), "function sqrt is not known"),
        (with_rate("floor(1, 2)"), "takes 1 arguments, not 2"),
        (with_rate("1 + (x=0)"), "true or false where it needs a number"),
        (with_rate("mod(x, 0)"), "mod divides by 0"),
        (with_rate("floor(1/0)"), "division by 0"),
        (with_rate("pow(2, 70)"), "too large"),
        (with_rate("2 ^ 3 ^ 2"), "add brackets"),
        (with_rate("9 + -x ^ 2"), "add brackets"),
        (with_rate("x=0 => x=1 => x=0 ? 1 : 2"), "add brackets"),
    ],
    ids=lambda text: text if len(text) < 60 else "",
)
def test_faults_are_named(model, message):
    with pytest.raises(aoii.FormatError, match=message):
        translate(model, {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, r"--constants N=\.\.\.,on=\.\.\."),
        ({"N": "2.5", "on": "true"}, "N is given as '2.5'; give a whole number"),
        ({"N": "1:5", "on": "true"}, "N is given as '1:5'"),
        ({"N": "2", "on": "1"}, "give true or false"),
        ({"N": "2", "on": "true", "M": "3"}, r"'M' is not a constant that the model leaves open \(N, on\)"),
    ],
)
def test_faulty_constants(given, message):
    with pytest.raises(aoii.FormatError, match=message):
        translate(f"ctmc const int N; const bool on; const M = 1; global g : [0..N]; {UNIT}", given)
