"""`pqmeter validate` and `pqmeter demo`, through the command line."""

import csv
import json
import re

import pytest

from pqmeter.cli import main
from pqmeter.validation import flicker_sites, iec
from pqmeter.validation.checks import Check

HEADER = "lamp_v,mains_hz,shape,changes_per_min,dv_percent,quantity,expected,tolerance_percent\n"


def validate(capsys, *arguments):
    status = main(["validate", *arguments, "--json"])
    return status, json.loads(capsys.readouterr().out)


def failures(report):
    return [check for check in report["checks"] if check["result"] == "fail"]


@pytest.mark.parametrize(
    ("group", "count"),
    [("000", 21), ("001", 85), ("002", 49), ("003", 14), ("004", 24), ("sites", 60), ("shares", 48)],
)
def test_the_evidence_holds(capsys, group, count):
    status, report = validate(capsys, group, "--processes", "1")
    assert (failures(report), report["passed"], status) == ([], count, 0)


@pytest.mark.parametrize(("group", "count"), [("streets", 22), ("plain", 16), ("textbook", 53)])
def test_the_impedance_holds_on_a_sample_of_streets(capsys, group, count):
    status, report = validate(capsys, group, "--processes", "1")
    assert (failures(report), report["passed"], status) == ([], count, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["streets", "--streets", "9"], "from 10 to"), (["000", "--streets", "50"], "were not chosen")],
)
def test_a_count_of_streets_that_cannot_be_used_is_refused(capsys, arguments, cause):
    assert main(["validate", *arguments]) == 2
    assert cause in capsys.readouterr().err


def test_the_firmware_passes_paper_004(capsys):
    status, report = validate(capsys, "004", "--engine", "micropython")
    assert (failures(report), report["passed"], status) == ([], 24, 0)


def test_all_iec_points_pass_within_half_the_tolerance(shared, capsys):
    status, report = validate(capsys, "iec", "--points", str(shared / "iec_flicker_points.csv"))
    assert (failures(report), report["passed"], status) == ([], 346, 0)
    assert [c for c in report["checks"] if abs(c["measured"] - 1) > c["tolerance"] / 2] == []


def test_the_built_in_points_are_the_standards(shared):
    assert set(iec.built_in_points()) < set(iec.read_points(shared / "iec_flicker_points.csv"))
    with open(shared / "iec_flicker_points.csv") as file:
        assert len(iec.built_in_points()) == 4 + sum(row["table"] == "5" for row in csv.DictReader(file))


def test_a_failed_check_is_printed_and_sets_the_exit_status(tmp_path, capsys):
    # The second point has twice the calibration's change, so its Pinst is 4.
    rows = "".join(f"230,50,sine,1056,{dv},pinst_max,1,8\n" for dv in (0.25, 0.5))
    (tmp_path / "points.csv").write_text(HEADER + rows)
    assert main(["validate", "iec", "--points", str(tmp_path / "points.csv"), "--processes", "2"]) == 1
    *_, good, bad, _, summary = capsys.readouterr().out.splitlines()
    assert good.endswith("pass") and bad.endswith("FAIL")
    assert float(bad.split()[-2]) == pytest.approx(4, rel=0.02)
    assert summary == "1 passed, 1 failed"


@pytest.mark.parametrize("measured", [None, float("nan"), 1.2, "waiting"])
def test_a_missing_or_distant_value_fails(measured):
    assert Check("case", "quantity", 1.0, measured, 0.1).failed


def test_the_tally_tells_wrong_from_silent():
    found = ("upstream", "downstream", "undetermined", "none")
    checks = [Check(f"site, upstream, {k}", "method I", "upstream", side) for k, side in enumerate(found)]
    assert flicker_sites.tally(checks)[1:] == [["site, upstream", "1/1/2"]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "lacks the columns"),
        (HEADER, "1 to 2000 points"),
        (HEADER + "230,50,sine\n", "line 2: a number"),
        (HEADER + "230,50,sine,nan,1,pst,1,8\n", "line 2: a point has"),
        (HEADER + "110,50,sine,10,1,pst,1,8\n", "line 2: a point has"),
        (HEADER + "230,50,sine,1e-320,1,pst,1,8\n", "line 2: a point has"),
        (HEADER + '"' + "x" * 200000, "not a table"),
    ],
    ids=range(7),
)
def test_a_bad_table_of_points_is_refused(tmp_path, capsys, table, cause):
    (tmp_path / "points.csv").write_text(table)
    assert main(["validate", "iec", "--points", str(tmp_path / "points.csv")]) == 2
    assert cause in capsys.readouterr().err


def test_an_unknown_group_is_refused_with_the_choices(capsys):
    assert main(["validate", "005"]) == 2
    assert "000, 001" in capsys.readouterr().err


def test_the_demo_finds_the_truth_with_the_firmware(capsys):
    assert main(["demo"]) == 0
    text = capsys.readouterr().out
    assert "real MicroPython" in text
    rs_ohm, ls_mh = map(float, re.search(r"after 20 s +(\S+) \+- \S+ +(\S+)", text).groups())
    assert (rs_ohm, ls_mh) == pytest.approx((0.4, 0.8), rel=0.01)
    assert re.findall(r"(?:meter|truth) +(\w+stream)", text) == ["downstream"] * 2 + ["upstream"] * 2
