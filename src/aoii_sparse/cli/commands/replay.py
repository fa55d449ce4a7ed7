"""Run a policy on a log itself, to check a model or to do without one.

A list or a range means several policies, as in sweep. Values for each state go by
name, as in up=1,down=0,*=2, or in a file.

examples:
  aoii-sparse replay faults.csv --initial up --until 365 --push 1 -k inf --delay 0
  aoii-sparse replay dated.csv --every 5min --delay 200ms --loss 0.01
  aoii-sparse replay dated.csv --push 1min:4d:9:log -k inf --delay 0 --phases 1,3 --plot check.png
"""

import argparse
import copy
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from .. import ranges
from ..links import add_swept_link_arguments, read_link
from ..logs import PHASES, add_log_arguments, phases, read_log
from ..options import add_resource_arguments, add_rtol_argument, granted_resources, is_plain, number, read_policy
from ..output import add_output_arguments, attributes, emit
from ..problems import add_swept_policy_arguments, check_swept_policies, read_problems
from ..tails import add_tail_arguments, read_tails

if TYPE_CHECKING:
    from ...model.log import Log
    from ...runtime.table import Table
    from ...studies.replay import Replay
    from ...studies.sweep import Sweep
    from ...studies.sweep_columns import PolicyAndLink

_POLICIES = ("push", "pull", "every", "policy")
_FOR_ONE = ("times", "quantiles", "path")  # the options that a single replay alone takes
_MOST_REPLAYS = 10_000  # each of which keeps its tail of AoII


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP
    add_swept_policy_arguments(parser, _values_or_text)
    parser.add_argument("--policy", metavar="FILE", help="a policy file")
    add_swept_link_arguments(parser)
    beside = f"also fit and solve, with so many {PHASES}; a list such as 1,3 gives several fits"
    parser.add_argument("--phases", type=_fits, action="extend", metavar="N", help=beside)
    add_rtol_argument(parser)
    parser.add_argument("--repeats", type=number, metavar="N", help="passes, if it is random (default: up to 100)")
    parser.add_argument("--seed", type=number, help="repeats a run (default: a new one, which is printed)")
    parser.add_argument("--path", type=number, metavar="N", help="write or draw the first N events instead of the rows")
    add_tail_arguments(parser)
    add_output_arguments(parser, table="the rows", plot="the replays beside the fits, by default that with one phase")
    add_resource_arguments(parser)
    add_log_arguments(parser)


def _values_or_text(values: Callable[[str], list[Any]], text: str) -> list[Any] | str:
    """A policy with a value for each state stays text, for ``read_policy``."""
    is_one_policy = "=" in text or text.lower() == "never" or (os.path.exists(text) and not is_plain(text))
    return text if is_one_policy else values(text)


def _fits(text: str) -> list[Any]:
    return [phases(item) for item in ([text] if "=" in text else text.split(","))]


def execute(options: argparse.Namespace) -> None:
    from ...runtime.checks import whole
    from ...runtime.progress import tracked
    from ...studies.replay import replay

    if not any(getattr(options, name) for name in _POLICIES):
        raise ValueError("there is nothing to replay; give --push, --pull, --every or --policy")
    path = 0 if options.path is None else whole("--path", options.path)
    with granted_resources(options):
        log = read_log(options)
        problems, replays = _problems(options), []
        seed = options.seed
        for policy, link in tracked("replay", problems, len(problems)):
            replays.append(replay(log, policy, link=link, seed=seed, repeats=options.repeats, path=path))
            seed = seed if seed is not None or not replays[-1]._is_random else replays[-1].seed  # one for all
        draws_models = options.plot and not path
        models = _models(log, replays, options.phases or [1] * bool(draws_models), options.rtol)
    _emit(options, replays, models)


def _problems(options: argparse.Namespace) -> "list[PolicyAndLink]":
    given = [getattr(options, name) for name in _POLICIES if getattr(options, name)]
    if any(isinstance(one, str) for one in given):
        if len(given) > 1:
            raise ValueError("a policy with a value for each state is replayed alone; give one policy")
        if options.plot and not options.path:
            raise ValueError("--plot goes across thresholds or periods; give a list of those, or --path for a path")
        return [_one_problem(options)]
    check_swept_policies(options)
    problems = read_problems(options)
    if len(problems) > _MOST_REPLAYS:
        raise ValueError(f"that makes {len(problems):,} replays; give at most {_MOST_REPLAYS:,}")
    if len(problems) > 1 and (names := [name for name in _FOR_ONE if getattr(options, name) is not None]):
        raise ValueError(f"--{names[0]} goes with one policy and one link, and there are {len(problems):,}; give one")
    return problems


def _one_problem(options: argparse.Namespace) -> "PolicyAndLink":
    """As ``solve`` reads it, from one value of each option."""
    single = copy.copy(options)
    for name in "k", "pull_k", "mu", "delay", "loss", "request_delay":
        values = getattr(options, name) or [None]
        if len(values) > 1:
            raise ValueError(f"--{name.replace('_', '-')} takes one value where the policy has one for each state")
        setattr(single, name, values[0])
    if options.mean_delay:
        raise ValueError("--mean-delay goes with lists of policies; give the law its scale in --delay")
    policy = read_policy(single)
    return policy, read_link(single, policy)


def _models(log: "Log", replays: "list[Replay]", fits: list[Any], rtol: float) -> "dict[str, Sweep]":
    """Each fit's answers, by its phases. One that has none must not cost the replays."""
    from ...studies.learning.entry import fit
    from ...studies.sweep import sweep

    policies, links, models = [one.policy for one in replays], [one.link for one in replays], {}
    for asked in fits:
        name = ",".join(f"{state}={count}" for state, count in asked.items()) if isinstance(asked, dict) else str(asked)
        with warnings.catch_warnings():
            if len(fits) > 1:  # it would advise the comparison that is under way
                warnings.filterwarnings("ignore", "the stays are far from exponential")
            source = fit(log, asked).source
        try:
            models[name] = sweep(source, policies, link=links, rtol=rtol, on_error="skip")
        except ValueError as error:
            warnings.warn(f"the fit with --phases {name} is left out: {error}", stacklevel=1)
            continue
        for failure in models[name].failures.values():
            warnings.warn(f"the fit with --phases {name} has no answer {failure}", stacklevel=1)
    return models


def _emit(options: argparse.Namespace, replays: "list[Replay]", models: "dict[str, Sweep]") -> None:
    from ... import plots
    from ...plots.replays import phases_label
    from ...studies.replay_rows import model_columns, replay_rows

    table, problems, first = replay_rows(replays, models), [(one.policy, one.link) for one in replays], replays[0]
    drawing = partial(plots.replay, replays, {phases_label(name): model for name, model in models.items()})
    if len(replays) > 1:
        emit(options, table, lambda: table, drawing, text=_brief(table), problems=problems)
        return
    quantiles, tails = read_tails(options, first)
    beside = [model_columns(replays, models)] if models else []
    text = "\n\n".join([repr(first), *(one.to_text() for one in (*beside, quantiles, tails))])
    document = attributes(first) | quantiles | tails | ({"models": beside[0]} if beside else {})
    if first.path is not None:
        table, drawing = first.path, partial(plots.sample_path, first)
    emit(options, document, lambda: table, drawing, text=text, problems=problems)


def _brief(table: "Table") -> str:
    """The settings that all rows share go in one line above the others. Only AoII shows its interval."""
    from ...runtime.table import Table

    results = [name for name in table if any(word in name for word in ("aoii", "sampling_rate", "freshness"))]
    shared = [name for name, column in table.items() if name not in results and len(set(map(str, column))) == 1]
    hidden = [name for name in results if "aoii" not in name and name not in ("sampling_rate", "freshness")]
    told = [name for name in shared if str(table[name][0]) != "nan" and not name.startswith("mean_")]
    heading = ", ".join(f"{name}={_cell(table[name][0])}" for name in told)
    rows = Table({name: column for name, column in table.items() if name not in (*shared, *hidden)})
    return f"Replays with {heading}\n{rows.to_text()}"


def _cell(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)
