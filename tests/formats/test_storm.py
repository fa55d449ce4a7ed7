"""PRISM-language and JANI models through stormpy, and what Storm itself exports."""

import gzip
import json

import pytest

import aoii_sparse as aoii

stormpy = pytest.importorskip("stormpy")

MODEL = """// A queue that empties or breaks down when it is full
ctmc
const int N;
const double arrival;
module queue
  x : [0..N] init 0;
  [arrive] x<N -> arrival : (x'=x+1);
  [] x=1 -> 1/3 : (x'=x-1) + 7 : true;
endmodule
rewards "length" true : x; [arrive] true : 2; endrewards
label "full" = x=N;
"""
QUEUE = [[-2.5, 2.5, 0], [1 / 3, -2.5 - 1 / 3, 2.5], [0, 0, 0]]


@pytest.fixture
def program(save):
    return stormpy.parse_prism_program(save(MODEL, "queue.sm"), prism_compatibility=True)


@pytest.mark.parametrize("constants", ["N=2,arrival=2.5", "N = 2, arrival = 5/2", {"N": 2, "arrival": 2.5}])
def test_the_prism_language(read, same, capfd, constants):
    source = read(gzip.compress(MODEL.replace("\n", "\r\n").encode("utf-8-sig")), constants=constants)
    same(source, QUEUE)
    assert source.names == ("(x=0)", "(x=1)", "(x=2)")
    assert capfd.readouterr() == ("", "")


def test_jani(program, same, tmp_path):
    stormpy.io.export_jani_to_file(tmp_path / "queue.jani", program.to_jani())
    source = aoii.load(tmp_path / "queue.jani", constants={"N": 2, "arrival": 2.5})
    same(source, QUEUE)
    assert source.names[2] == "(full=true,x=2)"


def jani(rate, **declared):
    """x falls from 2, at this rate."""
    kind = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 2}
    lower = {"ref": "x", "value": {"op": "max", "left": {"op": "-", "left": "x", "right": 1}, "right": 0}}
    edge = {"location": "l", "rate": {"exp": rate}, "destinations": [{"location": "l", "assignments": [lower]}]}
    automaton = {"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": [edge]}
    variable = {"name": "x", "type": kind, "initial-value": 2} | declared
    model = {"jani-version": 1, "name": "m", "type": "ctmc", "variables": [variable], "automata": [automaton]}
    return json.dumps(model | {"system": {"elements": [{"automaton": "a"}]}})


def test_jani_with_a_negative_modulo_and_a_last_rate_of_zero(storm, read, same):
    rate = {"op": "%", "left": {"op": "-", "left": "x", "right": 3}, "right": 3}
    same(read(jani(rate)), [[-2, 2, 0], [0, -1, 1], [0, 0, 0]])


def test_jani_with_a_lower_bound_alone(storm, read):
    assert read(jani("x", type={"kind": "bounded", "base": "int", "lower-bound": 0})).n_states == 3


def test_jani_with_a_range_of_one_value(storm, save, tmp_path):
    text = """ctmc const int N; global z : [0..N]; global x : [0..1]; global y : [0..1];
        module m [] true -> 5 : (z'=z*z) + 1 : (x'=1-x) + 2 : (y'=1-y); endmodule"""
    model = stormpy.parse_prism_program(save(text), prism_compatibility=True).to_jani()
    stormpy.io.export_jani_to_file(tmp_path / "m.jani", model)
    assert aoii.load(tmp_path / "m.jani", constants="N=0").generator.diagonal().tolist() == [-3] * 4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jani("x", **{"initial-value": 9}), "x starts at 9"),
        (jani(1, type="int").replace('"max"', '"min"'), "the variable 'x' has no range"),
        (jani({"op": "/", "left": 1.0, "right": 0.0}), "division by 0"),
        (jani("x")[:-9], "line 1: .* export it again"),
    ],
    ids=["start", "unbounded", "division", "cut short"],
)
def test_faulty_jani(read, model, message):
    with pytest.raises(aoii.FormatError, match=message):
        read(model, max_memory="150MB")


def built(program, numbers=float):
    return stormpy.build_model[numbers](stormpy.instantiate_constants(program, "N=2,arrival=2.5")[0])


@pytest.mark.parametrize("numbers", [float, stormpy.Rational])
def test_drn_from_storm(program, tmp_path, numbers):
    stormpy.io.export_to_drn(built(program, numbers), tmp_path / "queue.drn")
    assert abs(aoii.load(tmp_path / "queue.drn").generator.toarray() - QUEUE).max() < 1e-9


@pytest.mark.parametrize("compression", ["GZIP", "XZ"])
def test_umb_from_storm(program, same, tmp_path, compression):
    options = stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode[compression]
    stormpy.io.export_to_umb(built(program), tmp_path / "queue.umb", options=options)
    same(aoii.load(tmp_path / "queue.umb"), QUEUE)


@pytest.mark.parametrize(
    ("model", "constants", "message"),
    [
        (MODEL, "N=2", r"--constants arrival=\.\.\."),
        (MODEL, "N=2,arrival=1,size=3", "size"),
        (MODEL.replace("ctmc", "dtmc"), None, "type is DTMC"),
        (MODEL.replace("init 0;", "init 0"), None, "line 7: .* needs ';'"),
        (MODEL.replace("x<N", "true"), "N=2,arrival=1", "out-of-bounds"),
        (MODEL, "N=2,arrival=-1", "negative|0 or more"),
        (MODEL, "N=2,arrival=2,5", "with decimal points"),
        (MODEL, "N=2,arrival=1,N=3", "'N' is given twice"),
    ],
    ids=["open constant", "unknown constant", "dtmc", "syntax", "range", "negative rate", "comma", "twice"],
)
def test_faulty_models(storm, read, model, constants, message):
    with pytest.raises(aoii.FormatError, match=message):
        read(model, constants=constants)
