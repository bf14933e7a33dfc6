"""The picture that `pqmeter monitor` draws: values, verdicts, harmonic bars and the trend."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from pqfirmware.config import RATE_HZ
from pqmeter.link.client import printable
from pqmeter.link.reading import best_neutral, is_confirmed

_TREND_READINGS = 300
_LABEL_WIDTH = 7
_NOTE_WIDTH = 27
_LEVELS = " ▁▂▃▄▅▆▇█"
_ASCII_LEVELS = " ..::||##"
_VAGUE = 0.2
_LOAD_COLUMNS = (
    ("I A", "irms_a", 3),
    ("THD %", "thd_i_pct", 1),
    ("P W", "p_w", 1),
    ("Q var", "q_var", 1),
    ("PF", "pf", 3),
    ("Pr W", "pr_w", 2),
    ("flicker", "flicker_source", 0),
    ("share", "flicker_share", 2),
)


class LiveView:
    """A rich renderable. Above the values stand `remark`, and `notice` until the next reading."""

    def __init__(self, port: str) -> None:
        self.notice = self.remark = ""
        self._port = port
        self._reading: dict = {}
        self._trends: dict[tuple[str, str, int], deque[float | None]] = {}

    def add(self, reading: dict) -> None:
        self._reading = reading
        self.notice = ""
        latest = {(f"U{n}", "V", 1): phase["urms_v"] for n, phase in enumerate(reading["phases"], 1)}
        powers_w = [load["p_w"] for load in self._loads()]
        latest["P", "W", 0] = sum(powers_w) if powers_w and None not in powers_w else None
        latest["f", "Hz", 3] = reading["frequency_hz"]
        if reading["phases"] and latest.keys() != self._trends.keys():
            self._trends = {series: deque(maxlen=_TREND_READINGS) for series in latest}
        for series, values in self._trends.items():
            values.append(latest.get(series))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield from self._heading()
        if not self._reading.get("phases"):
            return
        levels = _ASCII_LEVELS if options.ascii_only else _LEVELS
        yield self._phase_table()
        yield self._load_table()
        yield from self._reasons()
        yield from self._events(3 if options.size.height > 24 else 1)
        # Three phases fit a terminal of 24 lines only with low bars.
        bar_rows = 3 if options.size.height >= (44 if len(self._loads()) > 1 else 24) else 1
        yield from self._harmonics(options.max_width, bar_rows, levels)
        yield from self._trend(options.max_width, levels)

    def _loads(self) -> list[dict]:
        return [load for phase in self._reading["phases"] for load in phase["loads"]]

    def _heading(self) -> Iterator[Text]:
        reading = self._reading
        parts = [f"{_cell(reading.get('frequency_hz'), 3)} Hz"]
        if reading.get("unbalance_pct") is not None:
            parts.append(f"unbalance {reading['unbalance_pct']:.2f} %")
        if reading.get("time_s") is not None:
            parts.append(f"{datetime.fromtimestamp(reading['time_s'], UTC):%H:%M:%S} UTC")
        parts += [f"up {timedelta(seconds=int(reading.get('uptime_s', 0)))}", self._port]
        yield _line("   ".join(parts), "bold")
        alarms = [f"ALARM: {alarm['text']}" for alarm in reading.get("alarms", ())]
        alarms += [self.notice, *reading.get("faults", ())]
        if reading.get("flags"):
            alarms.append("flagged: " + ", ".join(reading["flags"]))
        if reading.get("lost_frames"):
            alarms.append(f"{reading['lost_frames']} frames lost since the start")
        yield from (Text(printable(alarm), "bold red") for alarm in alarms if alarm)
        hints = [*reading.get("hints", ()), self.remark]
        yield from (Text(printable(hint), "yellow") for hint in hints if hint)

    def _phase_table(self) -> Table:
        table = _table("U V", "THD %", "Pinst", "Pst", "Rs ohm", "Ls mH", "Isc A")
        for number, phase in enumerate(self._reading["phases"], 1):
            impedance = phase["impedance"]
            supply = ["waiting", "-", "-"]
            if impedance["status"] == "ok":
                supply = [*_rs_and_ls(impedance), _short_circuit(impedance)]
            pst = phase["pst"][-1] if phase["pst"] else None
            values = (phase["urms_v"], phase["thd_u_pct"], phase.get("pinst"), pst)
            table.add_row(f"L{number}", *(_cell(value, 2) for value in values), *supply)
        if neutral := best_neutral([phase["impedance"] for phase in self._reading["phases"]]):
            table.add_row("N part", *[""] * 4, *_rs_and_ls(neutral, "neutral_"))
        return table

    def _load_table(self) -> Table:
        table = _table(*(title for title, _, _ in _LOAD_COLUMNS))
        for number, load in enumerate(self._loads(), 1):
            table.add_row(f"load {number}", *(Text(_cell(load.get(key), n)) for _, key, n in _LOAD_COLUMNS))
        return table

    def _reasons(self) -> Iterator[Text]:
        remarks: dict[str, list[str]] = {}
        for number, phase in enumerate(self._reading["phases"], 1):
            impedance = phase["impedance"]
            if impedance["status"] != "ok":
                remarks.setdefault(f"waiting: {impedance['reason']}", []).append(f"L{number}")
                continue
            if not is_confirmed(impedance):
                remarks.setdefault("from one load change, not yet confirmed", []).append(f"L{number}")
            if limit := impedance.get("reason"):
                alone = "the phase alone; " if impedance.get("path") == "phase" else ""
                remarks.setdefault(alone + limit, []).append(f"L{number}")
        for remark, names in remarks.items():
            yield Text(printable(f"{' '.join(names)} {remark}"), "yellow")

    def _harmonics(self, width: int, rows: int, levels: str) -> Iterator[Text]:
        spectra = [(f"U{n}", p.get("harmonics_v"), "cyan") for n, p in enumerate(self._reading["phases"], 1)]
        spectra += [(f"I{n}", load.get("harmonics_a"), "green") for n, load in enumerate(self._loads(), 1)]
        pitch = 2 if width >= _LABEL_WIDTH + 2 * 39 + _NOTE_WIDTH else 1
        # Order n stands in column n - 2, under the last digit of its number.
        axis = "5".rjust(3 * pitch + 1) + "".join(str(order).rjust(5 * pitch) for order in range(10, 41, 5))
        yield _line("order".ljust(_LABEL_WIDTH) + axis.ljust(39 * pitch) + " harmonics, % of order 1", "dim")
        for name, rms, colour in spectra:
            if not rms or not rms[0]:
                yield _line(name.ljust(_LABEL_WIDTH) + "-")
                continue
            shares_pct = [100 * value / rms[0] for value in rms[1:]]
            top_pct = max(shares_pct)
            # Below 1 % the scale stays put, so that noise does not look like distortion.
            heights = [round(8 * rows * share / max(top_pct, 1.0)) for share in shares_pct]
            note = f" largest: h{shares_pct.index(top_pct) + 2} {top_pct:.2f} %"
            for row in reversed(range(rows)):
                bars = "".join(levels[min(max(height - 8 * row, 0), 8)].ljust(pitch) for height in heights)
                yield _chart_line("" if row else name, bars, colour, "" if row else note)

    def _trend(self, width: int, levels: str) -> Iterator[Text]:
        length = min(max(width - _LABEL_WIDTH - _NOTE_WIDTH, 10), _TREND_READINGS)
        yield _line("trend".ljust(_LABEL_WIDTH) + f"the last {length} readings, one a second", "dim")
        for (name, unit, decimals), history in self._trends.items():
            values = list(history)[-length:]
            known = [value for value in values if value is not None]
            if known:
                note = f" {_cell(min(known), decimals)} to {_cell(max(known), decimals)} {unit}"
                spark = _sparkline(values, min(known), max(max(known) - min(known), 7 / 10**decimals), levels)
                yield _chart_line(name, spark.rjust(length), "magenta", note)

    def _events(self, count: int) -> Iterator[Text]:
        reading = self._reading
        # Events are timed from the start of the measurement, which a new setting starts anew.
        started_s = reading["uptime_s"] - reading["frame"] // RATE_HZ if "frame" in reading else 0
        for event in reversed(reading["events"][-count:]):
            when = timedelta(seconds=int(max(0, started_s) + event["start_s"]))
            lasting = "at least " * bool(event.get("cut_end")) + f"{event['duration_s']:.2f} s"
            extreme = _cell(event["extreme_v"], 1)
            yield _line(f"{event['kind']} to {extreme} V for {lasting}, at uptime {when}")


def _sparkline(values: Sequence[float | None], low: float, span: float, levels: str) -> str:
    return "".join(" " if value is None else levels[1 + round(7 * (value - low) / span)] for value in values)


def _rs_and_ls(impedance: dict, path: str = "") -> tuple[str, str]:
    return (
        _estimate(impedance[f"{path}rs_ohm"], impedance[f"{path}rs_uncertainty_ohm"], 1),
        _estimate(impedance[f"{path}ls_h"], impedance[f"{path}ls_uncertainty_h"], 1000),
    )


def _estimate(value: float | None, uncertainty: float | None, scale: int) -> str:
    if value is None or not uncertainty:
        return _cell(None if value is None else value * scale, 3)
    decimals = min(max(1 - math.floor(math.log10(uncertainty * scale)), 0), 4)
    return f"{value * scale:.{decimals}f} +-{max(uncertainty * scale, 0.0001):.{decimals}f}"


def _short_circuit(impedance: dict) -> str:
    """There is no room for its uncertainty, so a vague one is marked."""
    current_a = impedance.get("short_circuit_a")
    is_vague = current_a and (impedance.get("short_circuit_uncertainty_a") or 0) > _VAGUE * current_a
    return _cell(current_a, 0) + "?" * bool(is_vague)


def _cell(value: float | str | None, decimals: int) -> str:
    if value is None:
        return "-"
    return printable(value) if isinstance(value, str) else f"{value:z.{decimals}f}"


def _table(*titles: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    table.add_column(min_width=_LABEL_WIDTH - 1, no_wrap=True)
    for title in titles:
        table.add_column(title, justify="right", overflow="fold")
    return table


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="crop")


def _chart_line(label: str, chart: str, colour: str, note: str) -> Text:
    return Text.assemble(label.ljust(_LABEL_WIDTH), (chart, colour), note, no_wrap=True, overflow="crop")
