"""The ``system`` block, which Storm does not build: which commands of which modules move together."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from ....model.language.tokens import Tokens
from ...common.faults import at_line
from ..refusals import EXPORT

Move = list[tuple[str, str]]
"""The modules that move together, each with the action of its commands that take part."""


@dataclass
class Process:
    modules: list[str]
    visible: dict[str, list[Move]]
    """The moves under each action. An action without any still blocks the processes that wait for it."""
    hidden: list[Move] = field(default_factory=list)

    @property
    def moves(self) -> list[Move]:
        return [move for moves in (*self.visible.values(), self.hidden) for move in moves]


class System(NamedTuple):
    """A module's name; or else an operator with its operands, and the actions that it lists or renames."""

    head: str
    operands: tuple["System", ...] = ()
    actions: Collection[str] = ()
    renaming: Collection[tuple[str, str]] = ()


def system(tokens: Tokens) -> System:
    left = _relabelled(tokens)
    first = tokens.peek().text
    while operator := tokens.accept("||", "|||", "|"):
        if operator != first:
            raise at_line(tokens.peek().line, f"the system block mixes {first} and {operator}; add brackets")
        actions = []
        if operator == "|":
            tokens.expect("[")
            actions = tokens.separated(",", Tokens.name)
            tokens.expect("]", "|")
        left = System(operator, (left, _relabelled(tokens)), actions)
    return left


def _relabelled(tokens: Tokens) -> System:
    part = _part(tokens)
    while operator := tokens.accept("/", "{"):
        if operator == "/":
            tokens.expect("{")
            part = System("/", (part,), tokens.separated(",", Tokens.name))
        else:
            part = System("{", (part,), renaming=tokens.separated(",", _new_name))
        tokens.expect("}")
    return part


def _part(tokens: Tokens) -> System:
    if tokens.peek().kind == "title":
        raise at_line(tokens.peek().line, f"named system blocks are not read; {EXPORT}")
    if not tokens.accept("("):
        return System(tokens.name())
    inner = system(tokens)
    tokens.expect(")")
    return inner


def _new_name(tokens: Tokens) -> tuple[str, str]:
    old = tokens.name()
    tokens.expect("<", "-")
    return old, tokens.name()


def process(system: System, actions_of: Callable[[str], list[str]]) -> Process:
    """The moves of a system, given the actions of each module."""
    parts = [process(operand, actions_of) for operand in system.operands]
    match system.head:
        case "||":
            return _parallel(parts[0], parts[1], parts[0].visible.keys() & parts[1].visible.keys())
        case "|||" | "|":
            return _parallel(parts[0], parts[1], system.actions)
        case "/":
            return _hidden(parts[0], system.actions)
        case "{":
            return _renamed(parts[0], dict(system.renaming))
        case module:
            return Process([module], {action: [[(module, action)]] for action in actions_of(module)})


def _parallel(left: Process, right: Process, shared: Collection[str]) -> Process:
    visible = {}
    for action in left.visible | right.visible:
        lefts, rights = left.visible.get(action, []), right.visible.get(action, [])
        if action in shared:
            visible[action] = [first + second for first in lefts for second in rights]
        else:
            visible[action] = lefts + rights
    return Process(left.modules + right.modules, visible, left.hidden + right.hidden)


def _hidden(inner: Process, actions: Collection[str]) -> Process:
    visible = {action: moves for action, moves in inner.visible.items() if action not in actions}
    hidden = [move for action, moves in inner.visible.items() if action in actions for move in moves]
    return Process(inner.modules, visible, inner.hidden + hidden)


def _renamed(inner: Process, renaming: dict[str, str]) -> Process:
    visible: dict[str, list[Move]] = {}
    for action, moves in inner.visible.items():
        visible.setdefault(renaming.get(action, action), []).extend(moves)
    return Process(inner.modules, visible, inner.hidden)
