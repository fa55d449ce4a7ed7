"""The syntax of a model. Its parts may come in any order. Rewards change no rate, and are not kept."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ....model.language.expressions import Expression, expression
from ....model.language.tokens import Tokens
from ....runtime.errors import FormatError
from ...common.faults import at_line
from ..refusals import not_ctmc
from .composition import System, system

_KINDS: dict[str, type] = {"int": int, "double": float, "bool": bool}
_OTHER_TYPES = {
    "probabilistic": "DTMC",
    "nondeterministic": "MDP",
    **{name: name.upper() for name in ("dtmc", "mdp", "ctmdp", "ma", "pta", "pomdp", "popta", "lts", "smg")},
}


class Definition(NamedTuple):
    """A constant, or a formula."""

    name: str
    line: int
    kind: type | None
    """None for a formula."""
    body: Expression | None
    """None for an open constant."""


class Variable(NamedTuple):
    name: str
    line: int
    kind: type
    bounds: tuple[Expression, Expression] | None
    start: Expression | None


class Update(NamedTuple):
    rate: Expression
    assignments: list[tuple[str, Expression]]


class Command(NamedTuple):
    action: str
    """Empty if there is none."""
    guard: Expression
    updates: list[Update]


class Module(NamedTuple):
    name: str
    line: int
    variables: list[Variable]
    commands: list[Command]
    original: str | None
    """The module that this one copies, under the names in ``renaming``."""
    renaming: dict[str, str]


@dataclass
class Program:
    definitions: list[Definition] = field(default_factory=list)
    globals: list[Variable] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    labels: dict[str, Expression] = field(default_factory=dict)
    start: Expression | None = None
    system: System | None = None


def parse(text: str) -> Program:
    tokens, program = Tokens(text), Program()
    is_ctmc = False
    while tokens.peek().kind != "end":
        if other := tokens.accept(*_OTHER_TYPES):
            raise not_ctmc(_OTHER_TYPES[other])
        if tokens.accept("ctmc", "stochastic"):
            is_ctmc = True
        else:
            _add_part(tokens, program)
    if not is_ctmc:
        raise FormatError("the model states no type, so PRISM does not take it for a CTMC; put 'ctmc' at its top")
    if not program.modules:
        raise FormatError("the model has no module; is the file cut short?")
    return program


def _add_part(tokens: Tokens, program: Program) -> None:
    if tokens.accept("const"):
        kind = tokens.accept(*_KINDS) or "int"
        program.definitions.append(_definition(tokens, _KINDS[kind]))
    elif tokens.accept("rate", "prob"):  # the older spellings of "const double"
        program.definitions.append(_definition(tokens, float))
    elif tokens.accept("formula"):
        program.definitions.append(_definition(tokens, None))
    elif tokens.accept("global"):
        program.globals.append(_variable(tokens))
    elif tokens.accept("module"):
        program.modules.append(_module(tokens))
    elif tokens.accept("label"):
        program.labels.update([_label(tokens)])
    elif tokens.accept("rewards"):
        _pass_rewards(tokens)
    elif program.start is None and tokens.accept("init"):
        program.start = expression(tokens)
        tokens.expect("endinit")
    elif program.system is None and tokens.accept("system"):
        program.system = system(tokens)
        tokens.expect("endsystem")
    else:
        raise tokens.unexpected("a constant, formula, module, label or rewards, or a first init or system block")


def _definition(tokens: Tokens, kind: type | None) -> Definition:
    line, name = tokens.peek().line, tokens.name()
    if kind is not None and tokens.accept(";"):
        return Definition(name, line, kind, None)
    tokens.expect("=")
    body = expression(tokens)
    tokens.expect(";")
    return Definition(name, line, kind, body)


def _variable(tokens: Tokens) -> Variable:
    line, name = tokens.peek().line, tokens.name()
    tokens.expect(":")
    kind = tokens.accept("bool", "int")
    bounds = None if kind else _bounds(tokens)
    start = expression(tokens) if tokens.accept("init") else None
    tokens.expect(";")
    return Variable(name, line, _KINDS[kind or "int"], bounds, start)


def _bounds(tokens: Tokens) -> tuple[Expression, Expression]:
    tokens.expect("[")
    low = expression(tokens)
    tokens.expect("..")
    high = expression(tokens)
    tokens.expect("]")
    return low, high


def _module(tokens: Tokens) -> Module:
    line, name = tokens.peek().line, tokens.name()
    if tokens.accept("="):
        return _copy(tokens, name, line)
    variables, commands = [], []
    while not tokens.accept("endmodule"):
        if tokens.peek().text in ("[", "<"):
            commands.append(_command(tokens))
        elif tokens.peek(1).text == ":":
            variables.append(_variable(tokens))
        else:
            raise tokens.unexpected("a variable, a command or 'endmodule'")
    return Module(name, line, variables, commands, None, {})


def _copy(tokens: Tokens, name: str, line: int) -> Module:
    original = tokens.name()
    tokens.expect("[")
    pairs = tokens.separated(",", _new_name)
    tokens.expect("]", "endmodule")
    if len(dict(pairs)) < len(pairs):
        raise at_line(line, f"module {name} renames one name twice; keep one of the two")
    return Module(name, line, [], [], original, dict(pairs))


def _new_name(tokens: Tokens) -> tuple[str, str]:
    old = tokens.name()
    tokens.expect("=")
    return old, tokens.name()


def _command(tokens: Tokens) -> Command:
    action = _action(tokens)
    guard = expression(tokens)
    tokens.expect("->")
    updates = tokens.separated("+", _update)
    tokens.expect(";")
    return Command(action, guard, updates)


def _action(tokens: Tokens) -> str:
    """``[name]``, or Storm's ``<name>``."""
    closing = "]" if tokens.take().text == "[" else ">"
    action = "" if tokens.peek().text == closing else tokens.name()
    tokens.expect(closing)
    return action


def _update(tokens: Tokens) -> Update:
    rate = Expression("1", tokens.peek().line)
    assigns = tokens.peek().text == "(" and tokens.peek(2).text == "'"
    stays = tokens.peek().text == "true" and tokens.peek(1).text == ";"
    if not (assigns or stays):
        rate = expression(tokens)
        tokens.expect(":")
    return Update(rate, [] if tokens.accept("true") else tokens.separated("&", _assignment))


def _assignment(tokens: Tokens) -> tuple[str, Expression]:
    tokens.expect("(")
    variable = tokens.name()
    tokens.expect("'", "=")
    value = expression(tokens)
    tokens.expect(")")
    return variable, value


def _label(tokens: Tokens) -> tuple[str, Expression]:
    if tokens.peek().kind not in ("title", "name"):
        raise tokens.unexpected("a name in double quotes")
    name = tokens.take().text.strip('"')
    tokens.expect("=")
    body = expression(tokens)
    tokens.expect(";")
    return name, body


def _pass_rewards(tokens: Tokens) -> None:
    if tokens.peek().kind == "title":
        tokens.take()
    while not tokens.accept("endrewards"):
        if tokens.peek().text == "[":
            _action(tokens)
        expression(tokens)
        tokens.expect(":")
        expression(tokens)
        tokens.expect(";")
