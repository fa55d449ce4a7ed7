"""Curves from sweeps and from the Erlang study."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.arrays import Floats, Indices
from ..runtime.table import Table
from .canvas import DASHES, MARKERS, axes, finished, key, style
from .words import LABELS, column_label, literal, quantity, unit_of_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.erlang import ErlangStudy

_SYMBOLS = {"threshold": "θ", "rate": "λ", "k": "k", "mu": "μ", "mean_delay": "delay", "mean_request_delay": "request"}
_LAWS = {"delay": "mean_delay", "request_delay": "mean_request_delay"}  # a column of laws, and that of their means
_RESULTS = ("aoii", "sampling_rate", "freshness")
_NOT_PARAMETERS = {"policy", *_RESULTS, "error_estimate", "method", "point", "format_version"}
_DIGITS = 4  # of a value in the legend, unless it takes more to tell it from another
_MARKED = 15  # points; a curve with more shows none

Setting = tuple[tuple[str, Any], ...]  # what sets a curve apart: pairs of a column and its value


def curves(sweep: Any, ax: "Axes | None" = None, *, x: str | None = None, y: str = "aoii") -> "Axes":
    """Column ``y`` of a sweep against column ``x``, with a curve for each setting of the other parameters.

    ``sweep`` is the result of ``sweep``, its table, or its CSV as a ``pandas.DataFrame``. ``x`` defaults to the
    parameter that takes most values. ``x="sampling_rate"`` shows what AoII a rate buys. Regular polling goes by its
    ``period``, unless there are other pull policies too or ``x="rate"``.

    >>> import aoii_sparse as aoii
    >>> result = aoii.sweep(aoii.gallery.q2(), [aoii.Pull(rate) for rate in (0.5, 1, 2)], mu=1.0)
    >>> curves(result).get_xlabel()
    'request rate λ'
    """
    table = _by_rate_or_period(_as_table(sweep), x)
    known = [*_RESULTS, *_parameters(table)]
    if (x or y) not in known or y not in known:
        raise ValueError(f"x is {x!r} and y is {y!r}; choose from {', '.join(known)}")
    x = x or _swept(table, np.arange(len(table[y])))
    if x is None or np.isnan(table[x]).all():
        raise ValueError('the sweep has no such parameter to put on an axis; choose x="sampling_rate"')
    unit, lines = unit_of_rows(table), _lines(table, x)
    ax, words, looks = axes(ax), _words(list(lines), unit), _looks(list(lines))
    named: list[Any] = []
    limits: list[Any] = []
    for (setting, rows), look in zip(lines.items(), looks, strict=True):
        across, up = table[x][rows], table[y][rows]
        finite = np.isfinite(across)
        label = ", ".join(words[pair] for pair in setting)
        every = 1 if finite.sum() < _MARKED else finite.sum()
        (line,) = ax.plot(across[finite], up[finite], label=label, markersize=3.5, markevery=every, **look)
        named += [line] if label else []
        for level in up[across == math.inf]:
            limit = "" if limits else f"{_symbol(x)} = ∞"
            limits.append(ax.axhline(level, color=look["color"], linestyle=":", linewidth=1, label=limit))
    ax.set(xscale=_scale(table[x]), yscale=_scale(table[y]))
    ax.set(xlabel=column_label(x, unit), ylabel=column_label(y, unit))
    ax.grid(alpha=0.3)
    brief = _keys(list(lines), looks, words)
    return finished(ax, named + limits[:1], brief=brief + limits[:1] if brief else [])


def shared_parameter(table: Table) -> str | None:
    """Of those that every row has and that vary under each kind of policy, the one that takes most values."""
    kinds = [table["policy"] == kind for kind in set(table["policy"].tolist())]
    complete = [name for name in _parameters(table) if not np.isnan(table[name]).any()]
    varied = [name for name in complete if all(_distinct(table[name][rows]) > 1 for rows in kinds)]
    return max(varied, key=lambda name: _distinct(table[name]), default=None)


def convergence(study: "ErlangStudy", ax: "Axes | None" = None) -> "Axes":
    """The size of each gap to the deterministic threshold, against k, from the result of ``erlang_study``."""
    ax = axes(ax)
    gaps = {
        "aoii_gap": "AoII, equal θ",
        "sampling_rate_gap": "sampling rate, equal θ",
        "equal_rate_gap": "AoII, equal sampling rate",
    }
    for index, (name, label) in enumerate(gaps.items()):
        size = np.abs(study.table[name])
        seen = (size > 0) & np.isfinite(size)
        ax.plot(study.table["k"][seen], size[seen], marker=MARKERS[index], ms=4, label=label, **style(index, len(gaps)))
    ax.axhline(study.tolerance, color="grey", linewidth=1, label="tolerance")
    ax.set(xlim=(0.7, 1.5e6), xscale="log", yscale="log", xlabel=LABELS["k"], ylabel="relative gap to k = ∞")
    ax.grid(alpha=0.3)
    return finished(ax)


def _as_table(sweep: Any) -> Table:
    columns = sweep if hasattr(sweep, "keys") else getattr(sweep, "table", {})
    if missing := [name for name in ("policy", "threshold", "rate", "aoii") if name not in columns]:
        raise ValueError(f"there is no column {missing[0]!r}; give a sweep, its table, or its CSV as a DataFrame")
    return Table({str(name): np.asarray(columns[name]) for name in columns})


def _by_rate_or_period(table: Table, x: str | None) -> Table:
    """A period is 1 over a rate, so only one of them counts as a parameter: the period, if every request has one."""
    if "period" not in table:
        return table
    has_period = ~np.isnan(table["period"])
    with np.errstate(divide="ignore"):
        if not np.allclose(table["period"][has_period], 1 / table["rate"][has_period]):  # it is the source's
            return table
    if x == "period" or (x != "rate" and np.isnan(table["rate"][~has_period]).all()):
        return Table(table | {"rate": np.where(has_period, np.nan, table["rate"])})
    return Table({name: column for name, column in table.items() if name != "period"})


def _parameters(table: Table) -> list[str]:
    """The policy's, the link's and the source's. A mean delay stands for its law, and for μ."""
    numeric = [name for name, column in table.items() if column.dtype.kind in "iuf" and name not in _NOT_PARAMETERS]
    told = [name for name, mean in (*_LAWS.items(), ("mu", "mean_delay")) if mean in table]
    return [name for name in numeric if name not in told and not name.startswith("Unnamed")]


def _symbol(name: str) -> str:
    return _SYMBOLS.get(name) or literal(name)


def _distinct(values: Floats) -> int:
    return np.unique(values[~np.isnan(values)]).size


def _swept(table: Table, rows: Indices) -> str | None:
    """The parameter that takes most values in these rows; none if that is a threshold or rate that varies by state."""
    parameters = _parameters(table)
    name = max(parameters, key=lambda name: _distinct(table[name][rows]))
    settings = {tuple(np.nan_to_num([table[name][row] for name in parameters], nan=-1)) for row in rows}
    by_state = np.isnan(table["threshold"][rows]) & np.isnan(table["rate"][rows])
    if "period" in table:
        by_state &= np.isnan(table["period"][rows])
    return None if by_state.any() and len(settings) < rows.size else name


def _lines(table: Table, x: str) -> dict[Setting, Indices]:
    """The rows of each curve, in order along it."""
    lines: dict[Setting, Indices] = {}
    parameters, kinds = _parameters(table), dict.fromkeys(table["policy"][~np.isnan(table[x])].tolist())
    for kind in kinds:
        rows = np.flatnonzero((table["policy"] == kind) & ~np.isnan(table[x]))
        along = x if x in parameters else _swept(table, rows)
        fixed = ["policy"] * (len(kinds) > 1)
        fixed += [name for name in parameters if name != along and _distinct(table[name][rows]) > 1]
        fixed += _other_differences(table, rows, along)
        groups = defaultdict(list)
        for row in rows:
            groups[tuple((name, str(table[name][row])) for name in fixed)].append(row)
        lines |= {key: np.array(sorted(group, key=table[along or x].__getitem__)) for key, group in groups.items()}
    return lines


def _other_differences(table: Table, rows: Indices, along: str | None) -> list[str]:
    """The columns that are no parameters, and yet tell these rows apart: laws of one mean, and ``abandon``."""
    laws = [law for law, mean in _LAWS.items() if law in table and mean in table and along != mean]
    found = [law for law in laws if np.unique(table[law][rows]).size > _distinct(table[_LAWS[law]][rows])]
    if "abandon" in table and table["abandon"].dtype == bool and np.unique(table["abandon"][rows]).size > 1:
        found.append("abandon")
    return found


def _words(settings: list[Setting], unit: str | None) -> dict[tuple[str, Any], str]:
    """What the legend says for each column and value."""

    def word(name: str, text: str, digits: int) -> str:
        if name in ("policy", "delay"):
            return literal(text)
        if name == "request_delay":
            return f"request {literal(text)}"
        if text in ("True", "False"):
            return "abandons" if text == "True" else "does not abandon"
        value = float(text)
        return (
            f"{_symbol(name)} = {quantity(name, value if value.is_integer() else float(f'{value:.{digits}g}'), unit)}"
        )

    pairs = {pair for setting in settings for pair in setting}
    choices = [{pair: word(*pair, digits) for pair in pairs} for digits in range(_DIGITS, 3 * _DIGITS + 1)]
    return max(choices, key=lambda words: len(set(words.values())))


def _keys(settings: list[Setting], looks: list[dict[str, Any]], words: dict[tuple[str, Any], str]) -> list[Any]:
    """A shorter legend where several parameters vary: an entry for each colour, and one for each kind of dashes."""
    if min(map(len, settings)) < 2:
        return []
    colours, dashes = {}, {}
    for setting, look in zip(settings, looks, strict=True):
        colours[", ".join(words[pair] for pair in setting[:-1])] = {"color": look["color"], "linewidth": 3}
        dashes[words[setting[-1]]] = look | {"color": "dimgrey", "markersize": 3.5}
    return [key(label, **look) for label, look in (colours | dashes).items()]


def _looks(settings: list[Setting]) -> list[dict[str, Any]]:
    """Where several parameters vary, the last has the dashes and markers, and the others the colours."""
    if max(map(len, settings)) < 2:
        return [style(index, len(settings)) | {"marker": "o"} for index in range(len(settings))]
    colours, dashes = (
        list(dict.fromkeys(part)) for part in zip(*((one[:-1], one[-1:]) for one in settings), strict=True)
    )
    looks = []
    for setting in settings:
        dash = dashes.index(setting[-1:])
        own = {"linestyle": DASHES[dash % len(DASHES)], "marker": MARKERS[dash % len(MARKERS)]}
        looks.append(style(colours.index(setting[:-1]), len(colours)) | own)
    return looks


def _scale(values: Floats) -> str:
    """Logarithmic for values that span decades and crowd at the low end."""
    finite = values[np.isfinite(values)]
    spread = finite.size and finite.min() > 0 and finite.max() > 30 * finite.min()
    return "log" if spread and np.median(finite) < 0.25 * finite.max() else "linear"
