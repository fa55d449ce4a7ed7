"""Options that several commands share: each ``add_*`` declares some, and the function after it reads them."""

import argparse
import logging
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, cast

from ..model.units import SECONDS, Amount, Dimension, amount_of, checked_unit
from ..runtime.extras import require

if TYPE_CHECKING:
    from ..model.policy import Policy

PER_STATE = "one number; one per state, as in 1,2,never or up=1,down=0,*=2; or a file of such values"
_OUTSIDE_BRACKETS = re.compile(r"(?:[^,(]|\([^()]*\))+")  # an item of a list; a state's name may hold commas
_BETWEEN_VALUES = re.compile(r"(?i)(?<![/\s])\s++(?=[\d.+-]|inf|nan|never)")
_QUANTITIES = {"--push": "threshold", "--pull": "rate", "--every": "period"}
_DIMENSIONS = {"--push": Dimension.TIME, "--pull": Dimension.RATE, "--every": Dimension.TIME}
_CONNECT_SECONDS = 10


def number(text: str) -> float:
    """An argument type: any number, inf and fractions included. Whole ones keep every digit."""
    return cast(float, _argument(text, None))


def time(text: str) -> float | Amount:
    """An argument type: a number, or a time such as 30s."""
    return _argument(text, Dimension.TIME)


def rate(text: str) -> float | Amount:
    """An argument type: a number, or a rate such as 2/h."""
    return _argument(text, Dimension.RATE)


def _argument(text: str, dimension: Dimension | None) -> float | Amount:
    with as_usage_error():
        found = int(text) if text.isdecimal() else amount_of(text, dimension)
        if found is None:
            raise ValueError(f"{text!r} is not a number")
        return found


@contextmanager
def as_usage_error() -> Iterator[None]:
    """Within an argument type. Argparse would put its own words in place of a ``ValueError``'s."""
    try:
        yield
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_time_unit_argument(parser: "argparse._ActionsContainer", of: str = "the source's rates") -> None:
    about = f"the unit of time of {of} ({', '.join(SECONDS)}); times such as 30s and rates such as 2/h then work"
    parser.add_argument("--time-unit", type=_unit, metavar="UNIT", help=about.replace("µ", "u"))


def _unit(text: str) -> str | None:
    with as_usage_error():
        return checked_unit(text)


def is_plain(text: str) -> bool:
    """Whether it is a number without a fraction or a unit. That alone wins over a file of the same name."""
    try:
        float(text)
    except ValueError:
        return False
    return True


@contextmanager
def blaming(flag: str) -> Iterator[None]:
    """Put a flag's name before the library's complaint about its value."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None


def add_policy_arguments(parser: argparse.ArgumentParser) -> None:
    """``--push`` with ``-k``, ``--pull`` with ``--pull-k``, ``--every`` or ``--policy``."""
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--push", metavar="THETA", help=f"the mean threshold: {PER_STATE}")
    kind.add_argument("--pull", metavar="RATE", help="the rate of requests, in the same forms")
    kind.add_argument("--every", metavar="PERIOD", help="regular polling: the wait before each request, likewise")
    kind.add_argument("--policy", metavar="FILE", help="a policy file")
    parser.add_argument("-k", type=number, help="the threshold's Erlang order; inf is deterministic (default: 1)")
    wait = "the Erlang order of the wait before a request; inf is regular (default: 1)"
    parser.add_argument("--pull-k", type=number, metavar="K", help=wait)


def read_policy(options: argparse.Namespace) -> "Policy":
    from ..model.policy import Pull, Push, with_order

    check_orders(options)
    if options.push is not None:
        check_no_request(options, "--push")
        return Push(read_values("--push", options.push, never=math.inf), _order("-k", options.push, options.k))
    if options.pull is not None:
        poisson = Pull(read_values("--pull", options.pull, never=0.0))
        order = _order("--pull-k", options.pull, options.pull_k)
        with blaming("--pull-k"):
            return with_order(poisson, order)
    if options.every is not None:
        periods = read_values("--every", options.every, never=math.inf)
        with blaming("--every"):
            return Pull.every(periods)
    from ..formats.policy_file import load_policy

    policy = load_policy(options.policy)
    if policy.name == Push.name:
        check_no_request(options, f"the push policy in {options.policy}")
    return policy


def add_sought_arguments(parser: argparse.ArgumentParser) -> None:
    """The kind of policy that a search is for."""
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--push", action="store_const", const="push", help="choose mean thresholds")
    kind.add_argument("--pull", action="store_const", const="pull", help="choose rates of requests")
    parser.add_argument("-k", type=number, help="the threshold's Erlang order; inf is deterministic (default: 1)")
    wait = "the Erlang order of the wait before a request; inf is regular (default: 1)"
    parser.add_argument("--pull-k", type=number, metavar="K", help=wait)


def sought(options: argparse.Namespace) -> tuple[str, Any]:
    """The kind, and its order if that is given."""
    check_orders(options)
    if options.push:
        check_no_request(options, "--push")
    return (options.push, options.k) if options.push else (options.pull, options.pull_k)


def check_orders(options: argparse.Namespace) -> None:
    if options.k is not None and options.push is None:
        way_out = "leave it out" if options.pull is None else "for --pull, give --pull-k"
        raise ValueError(f"-k goes with --push alone; {way_out}")
    if options.pull_k is not None and options.pull is None:
        way_out = "leave it out" if options.push is None else "for --push, give -k"
        raise ValueError(f"--pull-k goes with --pull alone; {way_out}")


def check_no_request(options: argparse.Namespace, policy: str) -> None:
    if options.request_delay is not None:
        raise ValueError(f"--request-delay goes with pull, and {policy} makes no requests; leave it out")


def _order(flag: str, values: str, given: float | None) -> float:
    """The flag's k, or else the one that a file of values has."""
    saved = None
    if os.path.isfile(values):
        from ..formats.tables.per_state import load_order

        saved = load_order(values)
    if given is not None and saved not in (None, given):
        quantity = _QUANTITIES["--push" if flag == "-k" else "--pull"]
        warnings.warn(f"{values} has {quantity}s for k={saved:g}, and {flag} {given:g} is used", stacklevel=1)
    return given if given is not None else saved or 1


def read_values(flag: str, text: str, never: float) -> Any:
    """A number, or one per state from a list or a file."""
    cells = [cell for item in text.strip("[]() ").split(",") for cell in _cells(item)]
    is_file = os.path.exists(text) and not all(cell.lower() == "never" or is_plain(cell) for cell in cells)
    if cells and not is_file and "=" not in text:
        values = [_value(flag, cell, never) for cell in cells]
        if None not in values:
            return values if len(values) > 1 else values[0]
    if os.path.exists(text):
        from ..formats.tables.per_state import load_values

        return load_values(text, _QUANTITIES[flag])
    if "=" in text:
        return _by_name(flag, text, never)
    if re.fullmatch(r"[\d.+-][\w./+-]*(:[\d.+-][\w./+-]*){1,2}(:log)?", text):
        raise ValueError(f"{flag} {text} is a range; use the command sweep for that, or give one number")
    raise ValueError(f"{flag} is {text!r:.80}, and there is no such file; give {PER_STATE}")


def _cells(item: str) -> list[str]:
    """Spaces part values, but not a number and its unit."""
    return [cell for cell in _BETWEEN_VALUES.split(item.strip()) if cell]


def _value(flag: str, cell: str, never: float) -> float | Amount | None:
    with blaming(flag):
        return never if cell.lower() == "never" else amount_of(cell, _DIMENSIONS[flag])


def _by_name(flag: str, text: str, never: float) -> dict[str, float | Amount]:
    """A number alone is that of all other states."""
    values = {}
    for item in _OUTSIDE_BRACKETS.findall(text):
        name, _, value = map(str.strip, item.rpartition("="))
        if (name := name or "*") in values:
            raise ValueError(f"{flag} has two values for {name!r:.60}; keep one")
        if (found := _value(flag, value, never)) is None:
            raise ValueError(f"{flag} holds {item!r:.60}; give each as name=value, as in up=1,down=0,*=2")
        values[name] = found
    return values


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    """``--method`` and ``--rtol``."""
    methods = ("auto", "blocks", "uniformization", "resolvent", "probing", "walk")
    parser.add_argument("--method", choices=methods, default="auto", help="the engine (default: auto)")
    add_rtol_argument(parser)


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=number, default=0, help="of the engines probing and walk (default: 0)")


def add_rtol_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rtol", type=number, default=1e-8, help="the relative error allowed (default: 1e-8)")


def add_resource_arguments(parser: argparse.ArgumentParser, memory: bool = True, scheduler: bool = True) -> None:
    """``--workers``, and unless turned off, ``--max-memory`` and ``--scheduler``."""
    parser.set_defaults(max_memory=None, scheduler=None)
    parser.add_argument("--workers", type=number, metavar="N", help="the cores to use (default: all)")
    if memory:
        parser.add_argument("--max-memory", metavar="SIZE", help="such as 8GB (default: a share of the machine's)")
    if scheduler:
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as in tcp://host:8786")


@contextmanager
def granted_resources(options: argparse.Namespace) -> Iterator[None]:
    """Within this block, every call into the library uses the cores, memory and cluster that the options name."""
    from ..runtime import resources

    if re.fullmatch(r"\s*\d{1,4}(\.\d*)?\s*", options.max_memory or ""):
        size = options.max_memory.strip()
        raise ValueError(f"--max-memory {size} would be {size} bytes; give a unit, as in {size}GB")
    with ExitStack() as stack:
        stack.enter_context(resources.using(options.workers, options.max_memory))
        if options.scheduler is not None:
            stack.enter_context(resources.using(executor=stack.enter_context(_connect(options.scheduler))))
        yield


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask", "--scheduler")
    for name in ("distributed", "distributed.client"):  # their failures reach us as exceptions too
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address!r}: {error}; check the address") from error
