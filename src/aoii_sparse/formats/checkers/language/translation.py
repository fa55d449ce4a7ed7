"""A model written again for Storm: modules in full, expressions in brackets, and nothing that Storm reads otherwise.

Modules, commands and actions keep their order, on which Storm's order of states depends.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ....runtime.errors import FormatError
from ...common.faults import at_line
from ..traps import TRAP, Traps
from . import terms
from .composition import System, process
from .program import Command, Module, Program, Update, Variable, parse
from .scope import PREFIX, Renaming, Scope
from .terms import USE_OF_ZERO, ZERO


class Translation(NamedTuple):
    text: str
    starts: dict[str, bool | int]
    """Each variable's first value, in PRISM's order of variables: the global ones, and then module by module."""
    unbounded: list[str]
    """The variables without a range."""
    widened: list[str]
    """The variables with a range of one value. They get a second, which they must not reach, since Storm overwrites
    other variables when it stores one that takes no bits."""
    labels: dict[str, str]
    """The model's name for each label of Storm's copy."""
    unread: list[str]
    """Why some labels are left out. They change no rate, so the model is built without them."""
    undefined_labels: dict[str, str]
    """For each further label of Storm's copy, the model's label that is undefined where it holds."""
    traps: Traps


def translate(text: str, constants: Mapping[str, str]) -> Translation:
    return _Translator(parse(text), constants).translation()


class _Translator:
    def __init__(self, program: Program, constants: Mapping[str, str]) -> None:
        self._program = program
        self._modules = _in_full(program.modules)
        self._variables = program.globals + [variable for module in self._modules for variable in module.variables]
        self._scope = Scope(program.definitions, self._variables, constants)
        self._actions = _composed(program.system, self._modules) if program.system else None
        self._starts: dict[str, bool | int] = {}
        self._widened: list[str] = []
        self._undefined_labels: dict[str, str] = {}
        self._traps = Traps()
        self._trap_variables: list[str] = []

    def translation(self) -> Translation:
        shared = [f"global {self._declaration(variable, {})}" for variable in self._program.globals]
        modules = [self._module(module) for module in self._modules]
        names, labels, unread = self._labels()
        uses_zero = any(map(USE_OF_ZERO.search, modules + labels))
        start = self._init_block(uses_zero)
        parts = ["ctmc", *self._scope.declarations, *shared, self._support(uses_zero), *modules, *labels, start]
        unbounded = [variable.name for variable in self._variables if variable.kind is int and not variable.bounds]
        text = "\n".join(parts)
        return Translation(
            text, self._starts, unbounded, self._widened, names, unread, self._undefined_labels, self._traps
        )

    def _labels(self) -> tuple[dict[str, str], list[str], list[str]]:
        """Their names, their definitions for Storm, and the faults of those that have none."""
        names, definitions, faults = {}, [], []
        for number, (name, body) in enumerate(self._program.labels.items()):
            try:
                condition = self._scope.typed(body, {}, bool, "a label")
            except FormatError as error:
                faults.append(f'the label "{name}" is left out: {error}')
            else:
                names[f"label_{number}"] = name
                definitions.append(f'label "label_{number}" = {condition.text};')
                if condition.undefined:
                    self._undefined_labels[f"undefined_{number}"] = name
                    definitions.append(f'label "undefined_{number}" = {condition.undefined};')
        return names, definitions, faults

    def _init_block(self, uses_zero: bool) -> str:
        if self._program.start is None:
            return ""
        conditions = [self._scope.start_condition(self._program.start)]
        conditions += [f"{PREFIX}{name}={self._starts[name]}" for name in self._widened]
        conditions += [f"{trap}=0" for trap in self._trap_variables]
        if uses_zero:
            conditions.append(f"{ZERO}=0")
        return f"init {' & '.join(conditions)} endinit"

    def _support(self, uses_zero: bool) -> str:
        """A module that changes no rate, and goes before the others."""
        lines = ["module support"]
        if uses_zero:  # with a command, since Storm takes a variable that nothing updates for a constant
            lines += [f"{ZERO} : [0..1];", f"[] {ZERO}=1 -> 1 : ({ZERO}'=0);"]
        lines.append("[] true -> 1 : true;")  # Storm fails if the last state that it finds has only rates of 0
        if self._actions is None:
            lines += [f"[{PREFIX}{action}] true -> 1 : true;" for action in _shared_actions(self._modules)]
        return "\n".join([*lines, "endmodule"])

    def _module(self, module: Module) -> str:
        if formula := next(filter(self._scope.is_formula, (*module.renaming, *module.renaming.values())), None):
            raise at_line(
                module.line,
                f"module {module.name} has the formula {formula} in its renaming, but PRISM expands formulas before "
                "it renames; rename what the formula holds, or write the module out",
            )
        lines = [f"module {PREFIX}{module.name}"]
        lines += [self._declaration(variable, module.renaming) for variable in module.variables]
        trap = f"{TRAP}_{module.name}"
        commands = [line for command in module.commands for line in self._commands(command, module, trap)]
        if any(f"({trap}'=" in line for line in commands):
            self._trap_variables.append(trap)
            lines.append(f"{trap} : [0..1];")
        return "\n".join([*lines, *commands, "endmodule"])

    def _actions_of(self, command: Command, module: Module) -> list[str]:
        if not command.action:
            return [""]
        if self._actions is None:
            return [PREFIX + command.action]
        return self._actions[module.name, command.action]

    def _declaration(self, variable: Variable, renaming: Renaming) -> str:
        name, line, kind, bounds, given_start = variable
        start, initial = kind(0), ""
        if given_start is not None:
            if self._program.start is not None:
                raise at_line(line, f"{name} has a first value, and the model an init block; keep one of the two")
            term = self._scope.fixed(given_start, renaming, kind, f"the first value of {name}")
            start, initial = term.value, f" init {term.text}"
        values = "bool" if kind is bool else "int"
        if bounds is not None:
            low, high = (self._scope.fixed(bound, renaming, int, f"the range of {name}").value for bound in bounds)
            values = f"[{low}..{high}]"
            start = start if initial else low
            if low > high:
                raise at_line(line, f"the range of {name}, {values}, is empty; correct it, or the constants")
            if not low <= start <= high:
                raise at_line(line, f"{name} starts at {start}, outside its range {values}; correct one of the two")
            if low == high:
                self._widened.append(name)
                values = f"[{low}..{high + 1}]"
        self._starts[name] = start
        return f"{PREFIX}{name} : {values}{initial};"

    def _commands(self, command: Command, module: Module, trap: str) -> Iterator[str]:
        """The command under each of its actions, and the traps for its ``mod``, if that can divide by 0 or less."""
        guard = self._scope.typed(command.guard, module.renaming, bool, "a guard")
        actions = self._actions_of(command, module)
        if guard.value is False:  # it stays, to block its action in the other modules
            yield from (f"[{action}] false -> 1 : true;" for action in actions)
            return
        updates, faults = zip(*(self._update(update, module.renaming) for update in command.updates), strict=True)
        undefined = terms.any_of(*faults)
        enabled = guard.text if undefined is None else f"({guard.text}&(!{undefined}))"
        yield from (f"[{action}] {enabled} -> {' + '.join(updates)};" for action in actions)
        if guard.undefined or undefined:
            code = self._traps.code(f"line {command.guard.line}: at some state, mod divides by 0 or less; guard it")
            sprung = [("", guard.undefined), *((action, terms.when(guard.text, undefined)) for action in actions)]
            yield from (f"[{action}] {where} -> 1 : ({trap}'={code});" for action, where in sprung if where)

    def _update(self, update: Update, renaming: Renaming) -> tuple[str, str | None]:
        """Its text, and the condition under which it is undefined."""
        rate = self._scope.typed(update.rate, renaming, float, "a rate")
        rate_text = terms.as_rate(rate)
        assignments, undefined = [], []
        for name, expression in update.assignments:
            variable = self._scope.variable(renaming.get(name, name), expression.line)
            value = self._scope.typed(expression, renaming, variable.kind, f"the new value of {variable.name}")
            assignments.append(f"({PREFIX}{variable.name}'={value.text})")
            undefined.append(terms.when(f"({rate_text}!=0)", value.undefined))
        return f"{rate_text} : {' & '.join(assignments) or 'true'}", terms.any_of(rate.undefined, *undefined)


def _in_full(modules: list[Module]) -> list[Module]:
    """Each copy with its original's variables and commands. Expressions are renamed later, with their formulas."""
    originals = {module.name: module for module in modules if module.original is None}
    names = Counter(module.name for module in modules)
    full = []
    for module in modules:
        if names[module.name] > 1:
            raise at_line(module.line, f"two modules are named {module.name}; rename one")
        if module.original is not None:
            if module.original not in originals:
                raise at_line(module.line, f"there is no module {module.original} to copy; correct the name")
            module = originals[module.name] = _copy(module, originals[module.original])
        full.append(module)
    return full


def _copy(module: Module, original: Module) -> Module:
    def renamed(name: str) -> str:
        return module.renaming.get(name, name)

    variables = [variable._replace(name=renamed(variable.name), line=module.line) for variable in original.variables]
    commands = [command._replace(action=renamed(command.action)) for command in original.commands]
    renaming = module.renaming | {old: renamed(new) for old, new in original.renaming.items()}  # of a copy's copy
    return module._replace(variables=variables, commands=commands, renaming=renaming)


def _shared_actions(modules: list[Module]) -> list[str]:
    """The actions of several modules, in the order that Storm gives them: as they first appear, with copies last."""
    users: Counter[str] = Counter()
    for module in sorted(modules, key=lambda module: module.original is not None):
        users.update(dict.fromkeys((command.action for command in module.commands if command.action), 1))
    return [action for action, count in users.items() if count > 1]


def _composed(system: System, modules: list[Module]) -> dict[tuple[str, str], list[str]]:
    """The new actions for each module and action. Each move of the system gets its own, which Storm synchronises."""
    actions = {module.name: [command.action for command in module.commands if command.action] for module in modules}
    whole = process(system, lambda name: actions.get(name, []))
    if sorted(whole.modules) != sorted(actions):
        raise FormatError(f"the system block must name each module once ({', '.join(actions):.200}); correct it")
    composed = defaultdict(list)
    for number, move in enumerate(whole.moves):
        for part in move:
            composed[part].append(f"move_{number}")
    return composed
