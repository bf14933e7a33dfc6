"""`pqmeter calibrate`: each channel's gain and phase, from a recording of a known source or a resistor."""

import argparse
import cmath
import math
from datetime import UTC, datetime
from pathlib import Path

from pqfirmware.config import ORDERS
from pqmeter import calibration
from pqmeter.commands import input_options, port_option
from pqmeter.errors import InputError
from pqmeter.formats import saved_table
from pqmeter.papers.channel_errors import ChannelError, from_known_source, from_resistive_load

SOURCE_COLUMNS = ("channel", "order", "rms", "phase_deg")
LARGEST_SOURCE_BYTES = 65536
LARGEST_SKEW_US = 200

EXAMPLES = """Without --source, the recording must be of a resistor, such as a heater with no fan.

examples:
  pqmeter calibrate heater.pqc -o cal.json
  pqmeter calibrate heater.pqc --volts 231.4 --amps 8.52 -o cal.json --install /dev/ttyACM0
  pqmeter calibrate calibrator.csv --source settings.csv -o cal.json
  pqmeter calibrate cal.json --install /dev/ttyACM0
  pqmeter analyze site.csv --calibration cal.json"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    input_options.add(parser)
    known = parser.add_argument_group("what is known about the signals")
    known.add_argument("--volts", type=_positive, metavar="V", help="true RMS voltage across the resistor")
    current = known.add_mutually_exclusive_group()
    current.add_argument("--amps", type=_positive, metavar="A", help="true RMS current in the resistor")
    current.add_argument("--load-ohm", type=_positive, metavar="OHM", help="the resistor's value when warm")
    source = f"a known source, as rows of {','.join(SOURCE_COLUMNS)}"
    known.add_argument("--source", type=Path, metavar="CSV", help=source)
    skew = "how much later the currents are sampled (default: measured)"
    known.add_argument("--skew-us", type=float, metavar="US", help=skew)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="a new file for the calibration")
    install = "store it on the meter at PORT, or the one on USB"
    parser.add_argument("--install", nargs="?", const=True, metavar="PORT", help=install)


def run(args: argparse.Namespace) -> int:
    if args.files[0].suffix.lower() == ".json":
        if not args.install or args.output or len(args.files) > 1:
            raise InputError("a calibration file can only be installed: give it alone, with --install PORT")
        channels = calibration.load(args.files[0])
    else:
        channels = _derive(args)
    if args.install:
        calibration.install(port_option.found(None if args.install is True else args.install), channels)
        print(f"installed for {', '.join(channels)}")
    elif not args.output:
        print("not kept: give -o FILE or --install PORT")
    return 0


def _derive(args: argparse.Namespace) -> calibration.Calibration:
    if args.calibration:
        raise InputError("a calibration is derived from uncorrected samples: leave --calibration out")
    if args.source and (args.volts or args.amps or args.load_ohm):
        raise InputError("--source states the signals in full: leave out --volts, --amps and --load-ohm")
    if args.skew_us is not None and not abs(args.skew_us) <= LARGEST_SKEW_US:
        raise InputError(f"--skew-us must be within ±{LARGEST_SKEW_US}, not {args.skew_us:g}")
    skew_s = None if args.skew_us is None else args.skew_us / 1e6
    source = _read_source(args.source) if args.source else None
    recording = input_options.open(args)
    if source is not None:
        errors = from_known_source(recording, source, skew_s=skew_s)
    else:
        errors = from_resistive_load(
            recording, volts=args.volts, amps=args.amps, load_ohm=args.load_ohm, skew_s=skew_s
        )
    channels = calibration.from_responses({name: error.response for name, error in errors.items()})
    if args.output:
        origin = {
            "made_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "method": "known source" if args.source else "resistive load",
            "files": [path.name for path in args.files],
            "mains_hz": recording.config.mains_hz,
            "measured_orders": {name: error.measured_orders for name, error in errors.items()},
        }
        calibration.save(args.output, channels, origin)
    print("channel  gain error  phase error  skew      sensor's lead  measured orders")
    for name in recording.config.channels:
        print(f"{name:9}" + (_describe(errors[name]) if name in errors else "left as it is"))
    if not (args.source or args.amps or args.load_ohm):
        print("the currents' gain at the fundamental is taken as right: --amps or --load-ohm would set it")
    if args.u_scale or args.i_scale:
        print("it holds only with these scales, which it does not contain: set a meter's ratios to match")
    if args.output:
        print(f"saved in {args.output}")
    return channels


def _describe(error: ChannelError) -> str:
    gain, phase_rad = cmath.polar(error.response[0])
    cells = (
        f"{100 * (gain - 1):+.3f} %".ljust(12),
        f"{math.degrees(phase_rad):+.3f} deg".ljust(13),
        f"{1e6 * error.skew_s:+.2f} us".ljust(10),
        f"{math.degrees(error.lead_rad):+.3f} deg".ljust(15),
        " ".join(map(str, error.measured_orders)),
    )
    return "".join(cells)


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")


def _read_source(path: Path) -> dict[str, dict[int, complex]]:
    source: dict[str, dict[int, complex]] = {}
    for line, row in saved_table.read_columns(path, SOURCE_COLUMNS, LARGEST_SOURCE_BYTES).items():
        try:
            order, rms = int(row["order"]), float(row["rms"])
            phasor = cmath.rect(rms, math.radians(float(row["phase_deg"])))
            orders = source.setdefault(row["channel"].lower(), {})
            if not (1 <= order <= ORDERS and cmath.isfinite(phasor)) or order in orders:
                raise ValueError
        except (KeyError, ValueError):
            raise InputError(
                f"{path}, line {line}: expected a channel, an order from 1 to {ORDERS} "
                "that it does not have yet, and two numbers"
            ) from None
        orders[order] = phasor
    return source
