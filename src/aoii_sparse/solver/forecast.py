"""What the planner tells the user: each route's cost, what a looser tolerance would save, and why it refuses."""

from collections.abc import Callable

from ..model.links import Link
from ..model.policy import Policy
from ..runtime import resources
from ..runtime.errors import AccuracyError, ResourceError
from .planner import Failure, Option

LONG_SECONDS = 120.0  # work that takes longer is announced
_LOOSER = (1e-6, 1e-4, 1e-3, 1e-2)  # the tolerances on offer
_OFFERS = 2  # the most that one line names
_WORTHWHILE = 0.7  # an offer takes at most this share of the time of the one before


def format_seconds(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{float(f'{seconds / length:.2g}'):,g} {name}"


def table(options: list[Option], kept: int, states: int, rtol: float) -> list[str]:
    allowed, width = resources.current(), max(map(len, ["engine (route)", *map(str, options)]))
    lines = [
        f"{kept:,} of {states:,} states matter at rtol={rtol:g}; "
        f"{allowed.workers} workers and {resources.format_bytes(allowed.memory)} are allowed",
        f"  {'engine (route)':<{width}}{'time':>18}{'memory':>18}",
    ]
    for option in options:
        chosen = "  chosen" if option is options[0] else ""
        note = chosen if option.fits else "  does not fit"
        over = "over " if option.cost.at_least else ""
        seconds, memory = over + format_seconds(option.seconds), over + resources.format_bytes(option.memory)
        lines.append(f"  {option!s:<{width}}{seconds:>18}{memory:>18}{note}")
    return lines


def offers(rtol: float, seconds: float, options_at: Callable[[float], list[Option]]) -> str:
    """The times at looser tolerances, where they are well below ``seconds``. Empty if none is."""
    found = []
    for looser in (one for one in _LOOSER if one > rtol):
        options = options_at(looser)
        if options and options[0].fits and options[0].total_seconds < _WORTHWHILE * seconds:
            seconds = options[0].total_seconds
            found.append(f"rtol={looser:.0e} would take about {format_seconds(seconds)}".replace("e-0", "e-"))
            if seconds < LONG_SECONDS:
                break
    return ", and ".join(found[-_OFFERS:])


def announcement(rtol: float, option: Option, offered: str) -> str:
    work = "this" if option.remaining == 1 else f"solving {option.remaining:,} points"
    expected = f"{work} will take about {format_seconds(option.total_seconds)} at rtol={rtol:g}"
    return f"{expected}; {offered or 'a looser rtol would save little'}"


def simulation(policy: Policy, link: Link) -> str:
    return f"simulate(source, {policy!r}, link={link!r}) estimates it at any size, as does the command simulate"


def refusal(options: list[Option], failures: list[Failure], method: str, rtol: float, offered: str) -> Exception:
    """Why no route gives an answer, and the ways out."""
    names: dict[str, list[str]] = {}
    for failure in failures:
        names.setdefault(str(failure.error), []).append(failure.name)
    causes = [f"with {' or '.join(alike)}, {error}" for error, alike in names.items()]
    ways = ["raise rtol"] if method == "auto" else ["raise rtol", 'use method="auto"']
    if options and options[0].fits:
        causes.append(f"{options[0]} would take about {format_seconds(options[0].seconds)}")
    if large := next((option for option in options if not option.fits), None):
        needed, allowed = map(resources.format_bytes, (large.memory, resources.current().memory))
        causes.append(f"{large} needs {'over ' if large.cost.at_least else ''}{needed}, and {allowed} is allowed")
        ways.insert(0, "raise max_memory")
    if not causes and method == "auto":
        return AccuracyError("no engine can follow spells that wait so long on this source; sample more often")
    if not causes:
        return ValueError(f'method "{method}" does not cover this policy on this source; use method="auto"')
    advice = "; ".join(filter(None, [*causes, f"{', or '.join(ways)}, or sample more often", offered]))
    if any(isinstance(failure.error, AccuracyError) for failure in failures):
        return AccuracyError(f"rtol={rtol:g} is out of reach: {advice}")
    return ResourceError(f"the problem is too large: {advice}")
