"""Replays of a log, beside the answers of models."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.kinds import kind_of
from ..model.links import described
from ..model.policy import wait_cells
from ..runtime.arrays import Floats
from .canvas import MARKERS, axes, finished, style
from .words import column_label, literal, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.replay import Replay

_RESULTS = ("aoii", "sampling_rate", "freshness")
_HEIGHTS = (5, 3)  # of the results, and of the ratios under them
_LOGARITHMIC = 30  # the ratio of an axis's ends, from which on it is logarithmic
_LONGEST_LABEL = 40


def replay(replays: Iterable["Replay"], model: Any = None, ax: "Axes | None" = None, *, y: str = "aoii") -> "Axes":
    """Replays with their 95% intervals against the threshold, period or rate, and a model's answers as a curve.

    ``model`` is a fit or a source, which is solved at each replay's policy and link, or the result of that sweep.
    Several go in a list, or in a mapping by label. A strip below gives each one over the replay, with the replay's
    interval in grey. ``y`` may also be ``"sampling_rate"`` or ``"freshness"``.
    """
    replays = _checked(replays, y)
    across, across_label = _across(replays)
    seen = np.array([getattr(one, y) for one in replays])
    low, high = np.array([getattr(one, f"{y}_interval") for one in replays]).T
    answers = {label: _answers(one, replays, y) for label, one in _labelled(model).items()}
    ax = axes(ax)
    strip = _strip_under(ax) if answers else None
    points, curves, scale = [], {}, np.where(seen > 0, seen, np.nan)
    for place, (setting, rows) in enumerate(_settings(replays, across).items()):
        marks: dict[str, Any] = {"marker": MARKERS[place % len(MARKERS)], "markersize": 3}
        x, bars = across[rows], np.abs([seen - low, high - seen])[:, rows]
        label = f"replay, {setting}" if setting else "replay"
        points.append(ax.errorbar(x, seen[rows], bars, linestyle="", color="black", label=label, **marks))
        for index, (label, answer) in enumerate(answers.items()):
            line: dict[str, Any] = style(index, len(answers)) | {"zorder": 1}
            (curves[label],) = ax.plot(x, answer[rows], label=label, **line, **(marks if x.size == 1 else {}))
            if strip is not None:
                strip.plot(x, (answer / scale)[rows], **line, **marks)
        if strip is not None:
            band = (low / scale)[rows], (high / scale)[rows]
            strip.fill_between(x, *band, color="grey", alpha=0.3, linewidth=4 * (x.size == 1), zorder=0)

    ax.set(xscale=_scale(across), yscale=_scale(seen), ylabel=column_label(y, replays[0].time_unit))
    ax.grid(alpha=0.3)
    (strip or ax).set_xlabel(across_label)
    return finished(ax, [*points, *curves.values()], others=[strip] if strip else [])


def _checked(replays: Any, y: str) -> "list[Replay]":
    if y not in _RESULTS:
        raise ValueError(f"y is {y!r}; choose from {', '.join(_RESULTS)}")
    found = list(replays) if isinstance(replays, Iterable) else [replays]
    if not found or not all(hasattr(one, "aoii_interval") for one in found):
        raise ValueError(f"replays is {replays!r:.60}; give a list of what replay returns")
    if not all(isinstance(one.policy.given, float) for one in found):
        raise ValueError("a policy has a value for each state, which no axis can show; give each policy one value")
    if len({one.time_unit for one in found}) > 1:
        raise ValueError("the replays are in several units of time; draw them apart")
    return found


def _across(replays: "Sequence[Replay]") -> tuple[Floats, str]:
    """Each one's place on the axis, and its label. Policies of several kinds go by the time for which they wait."""
    names = {"period" if "period" in wait_cells(one.policy) else one.policy.parameter for one in replays}
    unit = replays[0].time_unit
    values = np.array([one.policy.given for one in replays])
    if len(names) == 1 and "period" not in names:
        (name,) = names
        return values, column_label(name, unit)
    waits = np.array(
        [kind_of(one.policy, one.link).intervals(value) for one, value in zip(replays, values, strict=True)]
    )
    return waits, column_label("period", unit) if len(names) == 1 else with_unit("mean threshold or wait", unit)


def _settings(replays: "Sequence[Replay]", across: Floats) -> dict[str, Any]:
    """The replays of each series in order along the axis, by what tells it from the others."""
    words = [(one.policy.name, f"k = {getattr(one.policy, 'k', 1):g}", described(one.link)) for one in replays]
    varies = [len(set(column)) > 1 for column in zip(*words, strict=True)]
    series = defaultdict(list)
    for row in np.argsort(across, kind="stable"):
        if np.isfinite(across[row]):
            series[", ".join(word for word, tells in zip(words[row], varies, strict=True) if tells)].append(row)
    return {literal(setting.replace("= inf", "= ∞"), len(setting)): np.array(rows) for setting, rows in series.items()}


def _labelled(model: Any) -> dict[str, Any]:
    if model is None:
        return {}
    if isinstance(model, Mapping):
        return {literal(str(label), _LONGEST_LABEL): one for label, one in model.items()}
    is_several = isinstance(model, list | tuple) and all(
        hasattr(one, "source") or hasattr(one, "n_states") for one in model
    )
    models = list(model) if is_several else [model]
    labels = [phases_label(max(one.phases.values())) if hasattr(one, "phases") else "model" for one in models]
    if len(set(labels)) < len(labels):
        labels = [f"{place}: {label}" for place, label in enumerate(labels, 1)]
    return dict(zip(labels, models, strict=True))


def phases_label(phases: int | str) -> str:
    if not str(phases).isdecimal():
        return f"phases: {phases}"
    return "1 phase" if int(phases) == 1 else f"{phases} phases"


def _answers(model: Any, replays: "Sequence[Replay]", y: str) -> Floats:
    """NaN at the points that a sweep has skipped."""
    from ..studies.replay_rows import by_point
    from ..studies.sweep import Sweep, sweep

    if not isinstance(model, Sweep):
        source = getattr(model, "source", model)
        model = sweep(source, [one.policy for one in replays], link=[one.link for one in replays])
    asked = [repr(one.policy) for point, one in enumerate(replays) if point not in model.failures]
    if asked != [repr(solution.policy) for solution in model] or len(model) + len(model.failures) != len(replays):
        raise ValueError("the sweep has other policies than the replays; give it the same ones, in the same order")
    return by_point(model, y)


def _strip_under(ax: "Axes") -> "Axes | None":
    """It takes a part of the Axes' cell. Axes that were placed by hand have none to share."""
    if (cell := ax.get_subplotspec()) is None:
        return None
    cells = cell.subgridspec(2, 1, height_ratios=_HEIGHTS, hspace=0.08)
    ax.set_subplotspec(cells[0])
    ax.tick_params(labelbottom=False)
    strip = ax.figure.add_subplot(cells[1], sharex=ax, ylabel="model /\nreplay")
    strip.axhline(1, color="black", linewidth=0.6)
    strip.grid(alpha=0.3)
    return strip


def _scale(values: Floats) -> str:
    finite = values[np.isfinite(values)]
    return "log" if finite.size and finite.max() > _LOGARITHMIC * finite.min() > 0 else "linear"
