"""A program written against a release keeps working. Things may be added; no snapshot is ever edited."""

import importlib
import json
import pkgutil
import re
import struct
import subprocess
import sys

import pytest

import interface
from folders import FIXTURES, ROOT
from pqmeter.errors import InputError
from pqmeter.old_names import MOVED, REPLACED
from pqmeter.recording.options import Options

RELEASED = json.loads((FIXTURES / "interface_0.1.0.json").read_text())
# These follow the release or the clock.
CHANGING_POINTS = ("Vr", "L", "version", "uptime_s", "unix_s")


def takes_the_same_calls(old, new):
    def split(words):
        stars = [index for index, word in enumerate(words) if word[0] == "*"]
        by_name = dict(word.partition("=")[::2] for word in words if word != "*")
        return list(by_name)[: stars[0] if stars else None], by_name

    (old_positions, old_defaults), (new_positions, new_defaults) = split(old), split(new)
    return (
        new_positions[: len(old_positions)] == old_positions
        and all(name in new_defaults for name in old_defaults)
        and all(new_defaults[name] == default for name, default in old_defaults.items() if default)
        and all(default or name in old_defaults or name[0] == "*" for name, default in new_defaults.items())
    )


@pytest.mark.parametrize(
    ("new", "same"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 c=2 * e=4 **more", True),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=5 * c=2", False),
        ("a b=1 * c", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_the_comparison_of_signatures(new, same):
    assert takes_the_same_calls(["a", "b=1", "*", "c=2"], new.split()) == same


def test_public_names_take_the_same_calls():
    broken = {}
    for name, old in RELEASED["names"].items():
        try:
            new = interface.parameters(pkgutil.resolve_name(name))
        except (AttributeError, ImportError) as error:
            broken[name] = error
            continue
        if old is not None and (new is None or not takes_the_same_calls(old, new)):
            broken[name] = old, new
    assert broken == {}


def test_every_module_of_the_host_can_still_be_imported():
    for name in RELEASED["modules"]:
        importlib.import_module(name)


def test_an_old_name_is_the_same_object_as_the_new_one():
    # CPython cannot import the chain, which needs ulab.
    for old, new in MOVED.items():
        if not new.startswith(("pqfirmware.chain", "pqfirmware.arrays")):
            assert pkgutil.resolve_name(old if ":" in old else f"{old}:") is pkgutil.resolve_name(new), old


def test_a_replaced_name_says_what_to_use_and_the_page_lists_it():
    page = (ROOT / "docs" / "public-names.md").read_text("utf-8")
    for old, successor in REPLACED.items():
        module, name = old.split(":")
        with pytest.raises(ImportError, match=f"{name} went with .* use {successor}"):
            exec(f"from {module} import {name}")
        assert pkgutil.resolve_name(successor) and f"`{name}`" in page
    with pytest.raises(ImportError, match="SupplyEstimator"):
        from pqmeter.reference.supply import Supply  # noqa: F401


def test_the_old_writers_fill_model_64950_as_its_definition_says():
    from pqfirmware.modbus import vendor_model as model

    bank = memoryview(bytearray(2 * (3 + model.SIZE)))
    phase, load = 3 + model.PHASES + model.PHASE_SIZE, 3 + model.LOADS + 2 * model.LOAD_SIZE
    model.write_site(bank, 3, "3u3i", 2, {"uptime_s": 7, "exported_wh": 9})
    model.write_impedance(bank, phase, {"status": "ok", "method": "step", "rs_ohm": 0.5})
    model.write_phase(bank, phase, {"pst": [2.0, 0.25]})
    model.write_flicker(bank, load, {"flicker_source": "upstream"})
    model.write_load(bank, load, {"p_w": 100.0})
    for register, form, values in (
        (40196, ">6HI", (64950, 188, 1, 2, 2, 0x8000, 7)),
        (40220, ">Q", (9,)),
        (40248, ">HHf", (1, 1, 0.5)),
        (40268, ">f", (0.25,)),
        (40356, ">HH", (1, 0x8000)),
        (40368, ">f", (100,)),
    ):
        assert struct.unpack_from(form, bank, 2 * (3 + register - 40196)) == values


def test_the_old_functions_of_the_estimator_and_the_rate():
    from pqmeter.recording.build import check_rate
    from pqmeter.reference.rls import Estimate, distance, merged

    one, other = Estimate(0.3, 0.2, 100.0, 0.0, 100.0, 0.0, 0), Estimate(0.5, 0.2, 100.0, 0.0, 100.0, 0.0, 0)
    assert merged(one, 1.0, other)[:3] == pytest.approx((0.4, 0.2, 200))
    assert distance(one, other) == pytest.approx(0.2**2 / 0.02)
    check_rate(2000, Options(), "a.csv")
    with pytest.raises(InputError, match="100 S/s is too low"):
        check_rate(100, Options(), "a.csv")


def test_the_firmwares_old_names_need_no_import_of_pqmeter():
    code = "from pqfirmware.device import logformat, log_format; assert logformat is log_format"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_page_lists_the_modules_that_are_held():
    rows = re.findall(r"^\| (`pq.*?) \|", (ROOT / "docs" / "public-names.md").read_text("utf-8"), re.M)
    assert set(re.findall(r"`(.*?)`", "".join(rows))) == set(interface.PUBLIC_MODULES)


def test_flags():
    flags = interface.flags()
    assert [flag for flag in RELEASED["flags"] if flag not in flags] == []
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    for flag, (count, choices, needed) in flags.items():
        old_count, old_choices, was_needed = RELEASED["flags"].get(flag, (count, choices, False))
        assert count == old_count or (old_count, count) in {(None, "?"), ("+", "*")}, flag
        assert choices is None or (old_choices and set(old_choices) <= set(choices)), flag
        assert was_needed or not needed or flag.split()[0] not in commands, flag


def test_json_keys_keep_their_types():
    keys = interface.json_keys()
    assert [path for path in RELEASED["json_keys"] if path not in keys] == []
    kinds = {path: {kind, keys[path]} - {None} for path, kind in RELEASED["json_keys"].items()}
    assert [path for path in kinds if len(kinds[path]) > 1] == []


def test_console_commands_and_settings():
    console = interface.console()
    for name, old in RELEASED["console"].items():
        # A command may gain optional words, and rename a placeholder.
        was, now = (re.sub("[A-Z]+", "X", usage) for usage in (old, console[name]))
        assert now == was or now.startswith(was + " ["), name


def test_registers_keep_their_addresses_and_values():
    registers = interface.registers()
    for name, (address, kind, value) in RELEASED["registers"].items():
        assert registers[name][:2] == [address, kind], name
        if value is not None and name.rpartition(".")[2] not in CHANGING_POINTS:
            assert registers[name][2] == (pytest.approx(value) if kind == "float32" else value), name
