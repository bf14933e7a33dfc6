"""The judge of `pqmeter validate streets` passes an honest meter, and fails each way of cheating."""

import ast
import inspect
from dataclasses import replace

import numpy as np
import pytest

from pqmeter import grid
from pqmeter.grid import streets
from pqmeter.papers.least_squares import recursive_least_squares
from pqmeter.results import Impedance
from pqmeter.validation import street_runs, street_scores, textbook_model
from pqmeter.validation.street_runs import Figure, Outcome

NAMES = [name for family in street_scores.FAMILIES.values() for name in family] + ["loop Z", "phase Z"]


def outcomes(per_kind, figure):
    def names(kind):
        return [name for name in NAMES if kind != "balanced" or name.startswith(("Rs", "Ls", "phase"))]

    return [
        Outcome(kind, seed, {name: found for name in names(kind) if (found := figure(kind, seed, name))})
        for kind in streets.KINDS
        for seed in range(per_kind)
    ]


def failed(results):
    return {check.quantity for check in street_scores.score_real(results) if check.failed}


@pytest.mark.parametrize("per_kind", [2, 100])
def test_an_honest_meter_passes(per_kind):
    assert failed(outcomes(per_kind, lambda kind, seed, name: Figure(0.005, 0.01))) == set()


@pytest.mark.parametrize(
    ("spoil", "figure", "quantity"),
    [
        (lambda kind, seed: seed < 6, Figure(0.015, 0.01), "Rs inside the uncertainty [%]"),
        (lambda kind, seed: (kind, seed) == ("solar", 7), Figure(0.021, 0.01), "Rs: error / uncertainty"),
        (lambda kind, seed: kind == "welder" and seed < 11, None, "Rs within 2 % [%]"),
        (lambda kind, seed: kind == "solar" and seed < 26, Figure(0.11, 0.2), "Rs within 10 % [%]"),
        (lambda kind, seed: kind == "compressor", Figure(0.005, 0.05), "median uncertainty of Rs [%]"),
    ],
)
def test_each_fault_fails_its_own_check(spoil, figure, quantity):
    results = outcomes(
        100, lambda kind, seed, name: figure if name == "Rs" and spoil(kind, seed) else Figure(0, 0.01)
    )
    assert failed(results) == {quantity}


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(("uncertainty", "failures"), [(0.002, 0), (0.01, 4)])
def test_plain_streets_fail_a_meter_that_is_vaguer_than_the_release(count, uncertainty, failures):
    figures = dict.fromkeys(("Rs", "Ls"), Figure(0.0005, uncertainty))
    results = [Outcome(kind, seed, figures) for kind in street_runs.PLAIN_KINDS for seed in range(count)]
    assert sum(check.failed for check in street_scores.score_plain(results)) == failures


def test_a_silent_meter_fails_a_sample():
    assert {"Rs within 2 % [%]", "Rs within 10 % [%]"} < failed(outcomes(2, lambda *_: None))


def test_each_figure_is_held_against_its_own_path():
    street = streets.street("mixed", 0)
    phase_ohm, loop_ohm = street.ohm("phase"), street.ohm("loop")
    found = Impedance("ok", rs_ohm=phase_ohm.real, ls_h=phase_ohm.imag / 314.159, path="phase")
    assert dict(street_runs.figures(street, found))["phase Z"].error < 1e-5
    as_loop = dict(street_runs.figures(street, replace(found, path="loop")))
    assert as_loop["Rs"].error == pytest.approx(1 - phase_ohm.real / loop_ohm.real)


def test_the_textbook_model_imports_only_numpy_and_finds_the_truth():
    nodes = ast.walk(ast.parse(inspect.getsource(textbook_model)))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", None) or node.names[0].name for node in imports} == {
        "dataclasses",
        "numpy",
    }
    street = streets.street("switched", 1000)
    book = textbook_model.measure(*street.waveforms(20), 12800, 50, 230)
    assert (book.rs_ohm, book.ls_h) == pytest.approx((street.supply.rs_ohm, street.supply.ls_h), rel=0.01)


def test_the_papers_estimator_finds_its_own_rig():
    rig = grid.rectifier_rig()
    (u,), (i,) = rig.waveforms(0.2)
    found = recursive_least_squares(u, i, rig.supply.angle_at(np.arange(len(u)) / 12800), 12800)
    assert abs(complex(found.e1c_v, found.e1s_v)) == pytest.approx(325.27, rel=1e-3)
    assert found[2:] == pytest.approx((0.543, 1.134e-3), rel=0.02)
