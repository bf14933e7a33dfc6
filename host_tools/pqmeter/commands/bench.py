"""`pqmeter bench`: CPU load, memory and a profile, on the emulated Pico or on a real board."""

import argparse
import json
from contextlib import ExitStack

from pqfirmware.config import LAYOUTS, RATE_HZ
from pqmeter import bench
from pqmeter.bench.targets import Emulator, RealBoard
from pqmeter.errors import InputError
from pqmeter.progress import advancing

_SECONDS = range(4, 501)  # ticks_us can span 536 s


def configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--image", metavar="UF2", help="the emulated Pico's image (default: $PQMETER_IMAGE)")
    where.add_argument("--port", help="a real board with pqmeter installed; its settings and log are kept")
    add = parser.add_argument
    add("--layout", choices=LAYOUTS, default="1u1i")
    add("--mains", type=int, choices=(50, 60), default=50)
    add("--seconds", type=int, default=12, help="length of the measurement (default: 12)")
    misses = "make the emulated CPU wait at each miss in the flash cache, as a real one does (the default)"
    add("--flash-cache", action=argparse.BooleanOptionalAction, help=misses)
    clock = "the emulated Pico's clock (default: the firmware's choice)"
    add("--mhz", type=int, choices=(125, 133, 200), default=0, help=clock)
    add("--no-stages", action="store_true", help="leave out the profile")
    add("--json", action="store_true", help="print one JSON object")
    parser.epilog = """examples:
  pqmeter bench --image RPI_PICO.uf2 --layout 3u3i --mains 60
  pqmeter bench --port /dev/ttyACM0

The emulator needs the boot ROM in $PQMETER_BOOTROM. The exit status is 1 if a frame was lost."""


def run(args: argparse.Namespace) -> int:
    if args.seconds not in _SECONDS:
        raise InputError(f"--seconds must be from {_SECONDS[0]} to {_SECONDS[-1]}, not {args.seconds}")
    if args.port and (args.flash_cache is not None or args.mhz):
        raise InputError("--flash-cache and --mhz are for the emulator, not for a real board")
    flash_cache = args.flash_cache is not False
    profile_s = 0 if args.no_stages else bench.PROFILE_WARM_UP_S + bench.PROFILE_S
    with advancing("Measuring", bench.WARM_UP_S + args.seconds + profile_s) as advance, ExitStack() as after:
        target: Emulator | RealBoard
        if args.port:
            target = RealBoard(args.port, advance)
            after.callback(target.restart)
        else:
            target = Emulator(
                args.image, advance, args.mhz * 10**6, flash_cache=flash_cache, erase_ms=bench.ERASE_MS
            )
        result = bench.measure_load(target, args.layout, args.mains, args.seconds)
        result["flash_cache"] = flash_cache
        if not args.no_stages:
            result["stages"] = bench.measure_stages(target, args.layout, args.mains)
    print(json.dumps(result) if args.json else "\n".join(_lines(result)))
    return 1 if result["lost_frames"] else 0


def _lines(result: dict) -> list[str]:
    form = [
        "{board}"
        + (", emulated" if result["emulated"] else "")
        + ", {cpu_mhz:g} MHz, MicroPython {micropython}",
        "{layout} at {mains_hz} Hz for {seconds} s; "
        "{readings} readings streamed, {modbus_requests} Modbus reads, {log_bytes} bytes logged",
        "",
        "CPU load              {cpu_load_pct:5.1f} %",
    ]
    if result["emulated"]:
        counted = "included above" if result["flash_cache"] else "more, by estimate"
        form.append("  flash-cache misses  {cache_miss_pct:5.1f} % " + counted)
    form += [
        "Lost frames           {lost_frames:5}",
        "Ring                  {ring_ms:5} ms, of which",
        "  at its fullest      {ring_peak_pct:5.1f} %",
        "  worst block         {worst_block_pct:5.1f} %",
        "  garbage collection  {collection_pct:5.1f} %",
        *(["  flash erase         {erase_pct:5.1f} %, {erases} in this run"] if result["emulated"] else []),
        "Free heap, at least  {heap_free_min:6} bytes ({heap_change:+} over the run)",
    ]
    if not result["full_load"]:
        form.append("Some stages were idle (no mains voltage, or lost frames): the full load is higher.")
    lines = [line.format(**result) for line in form]
    if "stages" in result:
        frame_cycles = result["cpu_mhz"] * 1e6 / RATE_HZ
        lines += ["", f"{'Stage':24} {'cycles a frame':>14} {'% of CPU':>9} {'in plain ulab':>14}"]
        for stage in result["stages"]:
            cycles, plain = stage["cycles_per_frame"], stage["ulab_cycles_per_frame"] or "-"
            lines.append(f"{stage['name']:24} {cycles:14.0f} {100 * cycles / frame_cycles:9.1f} {plain:>14}")
    return lines
