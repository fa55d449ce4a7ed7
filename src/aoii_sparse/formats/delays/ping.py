"""Round trips from what ``ping`` prints on Linux, macOS, BusyBox and Windows, in any language, and from ``fping``.

The packets lost are those that the statistics count as sent, less the replies. Without statistics, a packet was lost
if its number is skipped or a line says so.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..common.text import statements
from .measurements import Measurements

_HEAD = 200  # lines in which such output shows itself
_LONGEST = 400  # characters of a line that are searched
_WRAP = 2**16  # of ICMP's numbers
_MS = r"(?P<ms>\d++(?:[.,]\d++)?) ?(?:ms|мс)\b"

_START = re.compile(r"(?i)\bPING6?[ (].*\bbytes\b|^Pinging \S+ |\bping\b.* \d++ (?:octets|bytes)\b")
_FROM_ZERO = re.compile(r"\): \d++ data|PING6")  # the first line on macOS and BusyBox; Linux numbers its packets from 1
_REPLY = re.compile(rf"(?i)^(?=.*(?:seq=|ttl=|hlim=|:[\da-f]*+:[\da-f%]*+ ?: )).*[^\W\d] ?(?P<sign>[=<]) ?{_MS}")
_ADDRESS = r"\d++(?:\.\d++){3}|[\da-f]*+:[\da-f]*+:(?:[\da-f:]*[\da-f])?"
_REPLIER = re.compile(rf"(?i)({_ADDRESS})(?:%\w++)?\)?(?: ?:|,) ")
_NUMBER = re.compile(r"(?i)(?:seq|icmp_req)[= ](\d{1,18})")
_NO_REPLY = re.compile(r"(?i)time(?:d )?out|unreachable|failure|failed|expired|exceeded|no route|is down|no answer")
_TOTALS = re.compile(r"(?P<sent>\d++) [^\d,]++, (?P<received>\d++) [^\d,]++,.*\d ?%")
_WINDOWS_TOTALS = re.compile(r": [^=\d]++= (?P<sent>\d++)[,，][^=\d]++= (?P<received>\d++)[,，][^=\d]++= \d")
_ASIDE = re.compile(r"(?i)^\^C|^Control-|^```|^(?:PS )?[A-Z]:\\|statisti")

_HOST = r"^(?:\[[^]]*+\] )?(?P<host>\S++) ++"  # with -D, after a time stamp
_FPING_PACKET = re.compile(rf"{_HOST}: (?P<again>duplicate for )?\[(?P<number>\d++)\], (?:\d++ bytes, {_MS}|timed out)")
_FPING_ONCE = re.compile(rf"{_HOST}is (?:alive \({_MS}\)|unreachable)")
_FPING_TOTALS = re.compile(rf"{_HOST}: xmt/rcv/%\w++ = (?P<sent>\d++)/(?P<received>\d++)/")
_FPING_LIST = re.compile(rf"{_HOST}:(?P<times>(?: ++(?:\d++(?:\.\d++)?|-))++)$")


@dataclass
class _Run:
    """One command's packets to one host."""

    host: str = ""  # that replied
    target: str = ""  # the address in the first line
    first_number: int | None = None
    times: list[float] = field(default_factory=list)
    answered: set[int] = field(default_factory=set)
    mentioned: set[int] = field(default_factory=set)
    failures: int = 0  # lines that tell of a loss, and give no number
    totals: tuple[int, int] | None = None  # sent, and received
    strange: tuple[int, str] | None = None  # the first line that is not understood
    _latest: int = 0

    def mention(self, number: int) -> int:
        """The number, counted on where it has wrapped around."""
        if self.mentioned and self._latest - number > _WRAP // 2:
            number += _WRAP * round((self._latest - number) / _WRAP)
        self._latest = number
        self.mentioned.add(number)
        return number

    def add(self, time: str, number: int | None = None) -> None:
        self.times.append(float(time.replace(",", ".")))
        if number is not None:
            self.answered.add(number)

    def lost(self) -> int:
        sent, received = self.totals or (0, 0)
        if received > len(self.times) + self.failures:  # Windows counts a router's "unreachable" as received
            raise FormatError(
                f"its statistics count {received} replies, and it shows {len(self.times)}; "
                "give the whole output, with a line for each reply (ping without -q, or fping -C)"
            )
        if self.totals and len(self.times) > received:
            raise FormatError(
                f"its statistics count {received} replies, and it shows {len(self.times)}; "
                "keep the first line and the statistics of each command"
            )
        if self.totals:
            return sent - len(self.times)
        if self.strange and not self.mentioned:
            raise at_line(
                self.strange[0],
                f"{quoted(self.strange[1])} is no reply, and may tell of a lost packet; "
                "keep ping's statistics at the end, or remove this line",
            )
        skipped = 0
        if self.mentioned:
            first = min(self.mentioned | ({self.first_number} if self.first_number is not None else set()))
            skipped = max(self.mentioned) + 1 - first - len(self.answered)
        return max(skipped, self.failures)


def is_output(text: bytes) -> bool:
    head = list(islice(_lines(text), _HEAD))
    forms = _REPLY, _FPING_PACKET, _FPING_ONCE, _FPING_TOTALS
    has_packets = any(form.search(line[:_LONGEST]) for _, line in head for form in forms)
    has_totals = any(_START.search(line[:_LONGEST]) for _, line in head) and any(_totals(line) for _, line in head)
    return has_packets or has_totals or any(_is_list(line) for _, line in head[:1] + head[-1:])


def read(text: bytes, host: str | None, option: str) -> Measurements:
    is_fping = not any(_REPLY.search(line[:_LONGEST]) or _totals(line) for _, line in islice(_lines(text), _HEAD))
    runs = _fping_runs(text) if is_fping else _ping_runs(text)
    for run in runs:
        run.host = run.host or run.target  # none replied
    hosts = list(dict.fromkeys(run.host for run in runs if run.host))
    if (host is None and len(hosts) > 1) or (host is not None and host not in hosts):
        names = ", ".join(map(quoted, hosts[:12])) or "no named host"
        raise FormatError(f"it holds the replies of {names}; pick one host with {option}")
    runs = [run for run in runs if host in (None, run.host)]
    return Measurements(
        f"the replies to {'fping' if is_fping else 'ping'}",
        np.array([time for run in runs for time in run.times]),
        unit="ms",
        lost=sum(run.lost() for run in runs),
        round_trips=True,
    )


def _ping_runs(text: bytes) -> list[_Run]:
    runs = [_Run()]
    for at, whole_line in _lines(text):
        line, run = whole_line[:_LONGEST], runs[-1]
        numbered = _NUMBER.search(line)
        if reply := _REPLY.search(line):
            _add_reply(runs, at, line, reply)
        elif totals := _totals(line):
            run.totals = int(totals["sent"]), int(totals["received"])
        elif _START.search(line):
            target = re.findall(rf"(?i)(?<![\w.:-])(?:{_ADDRESS})", line.partition(" from ")[0])
            runs.append(_Run(target="".join(target[-1:]), first_number=0 if _FROM_ZERO.search(line) else 1))
        elif numbered:
            run.mention(int(numbered[1]))
        elif not (run.times or len(runs) > 1) or _ASIDE.search(line):
            run.failures += bool(re.match(r"(?i)request timed out|reply from .*unreachable", line))
        elif _NO_REPLY.search(line) and not run.totals:
            run.failures += 1
        else:
            run.strange = run.strange or (at, line)
    return runs


def _add_reply(runs: list[_Run], at: int, line: str, reply: re.Match[str]) -> None:
    if "DUP!" in line or "BAD CHECKSUM" in line:
        return
    if reply["sign"] == "<":
        raise at_line(
            at, f"a time of under {reply['ms']} ms is only a bound; measure with a finer tool, such as fping or psping"
        )
    numbered, replier = _NUMBER.search(line), _REPLIER.findall(line)
    host = replier[-1] if replier else ""
    number = runs[-1].mention(int(numbered[1])) if numbered else None
    is_another = runs[-1].totals or number in runs[-1].answered or runs[-1].host not in ("", host)
    if is_another:  # command, whose first line is missing
        runs.append(_Run())
        number = runs[-1].mention(int(numbered[1])) if numbered else None
    runs[-1].host = host
    runs[-1].add(reply["ms"], number)


def _fping_runs(text: bytes) -> list[_Run]:
    runs: list[_Run] = []
    current: dict[str, _Run] = {}

    def run_of(host: str, is_new: bool = False) -> _Run:
        if is_new or host not in current or current[host].totals:
            runs.append(_Run(host))
            current[host] = runs[-1]
        return current[host]

    for at, line in _lines(text):
        if packet := _FPING_PACKET.match(line):
            if not packet["again"]:
                number = int(packet["number"])
                run = run_of(packet["host"], is_new=number in run_of(packet["host"]).mentioned)
                run.mentioned.add(number)
                if packet["ms"]:
                    run.add(packet["ms"], number)
        elif once := _FPING_ONCE.match(line):
            if once["ms"]:
                run_of(once["host"]).add(once["ms"])
            else:
                run_of(once["host"]).failures += 1
        elif totals := _FPING_TOTALS.match(line):
            run_of(totals["host"]).totals = int(totals["sent"]), int(totals["received"])
        elif listed := _FPING_LIST.match(line):
            run, cells = run_of(listed["host"]), listed["times"].split()
            run.times = [float(cell) for cell in cells if cell != "-"]  # with more digits than in their own lines
            run.totals = len(cells), len(run.times)
        elif re.match(rf"{_HOST}: [\[\d]", line):
            raise at_line(at, f"{quoted(line)} is not as fping prints it; check whether the file is cut short")
    return runs


def _is_list(line: str) -> bool:
    """Of ``fping -q -C``. A host has a dot or a colon in its name, as "mean : 0.4" has not."""
    listed = _FPING_LIST.match(line)
    return listed is not None and (
        len(listed["times"].split()) > 1 or re.search(r"\w[.:]+\w", listed["host"]) is not None
    )


def _totals(line: str) -> re.Match[str] | None:
    return _TOTALS.match(line[:_LONGEST]) or _WINDOWS_TOTALS.search(line[:_LONGEST])


def _lines(text: bytes) -> Iterator[tuple[int, str]]:
    """A spreadsheet may have put them in quotes."""
    return ((at, line.strip('"')) for at, line, _ in statements(text))
