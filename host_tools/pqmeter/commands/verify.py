"""`pqmeter verify`: the firmware and the reference model on one recording, compared bit for bit."""

import argparse
import json
import sys
from contextlib import closing

from pqmeter import engines
from pqmeter.commands import input_options
from pqmeter.engines.comparison import compare
from pqmeter.progress import following

_PRECISION = {"micropython": "float64", "rp2040": "float32"}


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    add = parser.add_argument
    which = "where the firmware runs: micropython (float64, the default) or rp2040 (float32)"
    add("--engine", choices=_PRECISION, default="micropython", help=which)
    add("--image", metavar="UF2", help="the image for rp2040 (default: $PQMETER_IMAGE)")
    add("--shrunk", action="store_true", help="run the firmware as deploy rewrites it (rp2040 always does)")
    add("--json", action="store_true", help="as for analyze; the result is JSON in any case")
    parser.epilog = """The exit status is 1 if any bit differs.

examples:
  pqmeter verify recording.csv
  pqmeter verify site.pqc --engine rp2040 --image pico.uf2"""


def run(args: argparse.Namespace) -> int:
    recording = input_options.open(args)
    config, blocks, precision = recording.config, recording.blocks, _PRECISION[args.engine]
    firmware = engines.run(args.engine, config, blocks(), state=True, image=args.image, shrunk=args.shrunk)
    reference = engines.run("reference", config, blocks(), precision=precision, state=True)
    with closing(following("Comparing", firmware, recording.frame_count)) as watched:
        comparison = compare(reference, watched)
    print(json.dumps(comparison.as_dict() | {"engine": args.engine, "precision": precision}))
    for difference in comparison.first:
        print(difference, file=sys.stderr)
    return 1 if comparison.mismatches else 0
