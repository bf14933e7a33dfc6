"""`pqmeter analyze`: measure a recording."""

import argparse
import json
import re
import sys
import unicodedata

from pqmeter import engines
from pqmeter.analysis import analyze_recording
from pqmeter.analysis.sensors import recording_sensors
from pqmeter.commands import analysis_text, input_options, sensor_option
from pqmeter.papers import options as paper_options

EXAMPLES = """examples:
  pqmeter analyze recording.csv
  pqmeter analyze scope.csv --u CH1 --i CH2 --u-scale 100 --i-scale 10
  pqmeter analyze samples.npy --rate 16000 --json
  pqmeter analyze fault.cfg --u 6,7,8 --i 1,2,3 --engine micropython"""
_SPELLED = {"Ω": "ohm", "±": "+-", "°": " deg", "Δ": "d", "≥": ">", "“": '"', "”": '"', "ł": "l"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    input_options.add(parser)
    which = "the NumPy model (default), the firmware on MicroPython, or the firmware on an emulated Pico"
    parser.add_argument("--engine", choices=engines.NAMES, default="reference", help=which)
    parser.add_argument("--image", metavar="UF2", help="image for --engine rp2040 (default: $PQMETER_IMAGE)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    sensor_option.add(parser)
    paper_options.add(parser)


def run(args: argparse.Namespace) -> int:
    recording = input_options.open(args)
    analysis = analyze_recording(recording, engine=args.engine, image=args.image, progress=True)
    further = paper_options.run(args, recording)
    if args.json:
        print(json.dumps(analysis.as_dict() | further, allow_nan=False))
    else:
        sensors = recording_sensors(recording, args.sensor_class)
        text = analysis_text.render(analysis, recording.description.lines(), sensors)
        _print("\n".join([text, *paper_options.describe(further)]))
    return 0


def _print(text: str) -> None:
    """Windows gives redirected output a code page that lacks the signs of the trade."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        spelled = text.translate(str.maketrans(_SPELLED))
        spelled = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spelled))
        text = spelled.encode(encoding, "replace").decode(encoding)
    print(text)
