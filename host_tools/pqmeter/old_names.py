"""Keeps released names working on CPython after their module has moved or they have been renamed."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A module is "package.module". A name in one is "package.module:name", under the module's present name.
MOVED = {
    "pqfirmware.chain.direct": "pqfirmware.chain.impedance_direct",
    "pqfirmware.chain.direction": "pqfirmware.chain.flicker_direction",
    "pqfirmware.chain.moments": "pqfirmware.chain.flicker_sums",
    "pqfirmware.chain.sidebands": "pqfirmware.chain.flicker_sidebands",
    "pqmeter.reference.direct": "pqmeter.reference.impedance_direct",
    "pqmeter.reference.direction": "pqmeter.reference.flicker_direction",
    "pqmeter.reference.steps": "pqmeter.reference.impedance_fit",
    "pqmeter.reference.supply": "pqfirmware.findings.supply",
    "pqfirmware.chain.frontend": "pqfirmware.chain.cycles",
    "pqfirmware.device.capture": "pqfirmware.device.console_capture",
    "pqfirmware.device.commands": "pqfirmware.device.console_commands",
    "pqfirmware.device.logcommand": "pqfirmware.device.console_log",
    "pqfirmware.device.logformat": "pqfirmware.device.log_format",
    "pqfirmware.device.logreader": "pqfirmware.device.log_reader",
    "pqfirmware.device.ring": "pqfirmware.device.log_ring",
    "pqfirmware.device.status": "pqfirmware.device.console_status",
    "pqmeter.analysis_text": "pqmeter.commands.analysis_text",
    "pqmeter.capture_file": "pqmeter.formats.capture_file",
    "pqmeter.client": "pqmeter.link.client",
    "pqmeter.comparison": "pqmeter.engines.comparison",
    "pqmeter.live_view": "pqmeter.commands.live_view",
    "pqmeter.output_file": "pqmeter.formats.output_file",
    "pqmeter.recording.survey": "pqmeter.recording.scan",
    "pqmeter.reference.chain": "pqmeter.reference.pipeline",
    "pqmeter.reference.frontend": "pqmeter.reference.cycles",
    "pqmeter.reference.lamp": "pqmeter.reference.filters",
    "pqmeter.repl": "pqmeter.link.repl",
    "pqmeter.saved_table": "pqmeter.formats.saved_table",
    "pqmeter.short_circuit": "pqmeter.analysis.short_circuit",
    "pqmeter.shrink": "pqmeter.bundle.shrink",
    "pqmeter.totals": "pqmeter.analysis.totals",
    "pqmeter.virtual_meter.front_end": "pqmeter.virtual_meter.frame_source",
    "pqmeter.virtual_meter.terminal": "pqmeter.link.terminal",
    "pqfirmware.device.log_format:EVENT_KINDS": "pqfirmware.quantities:EVENT_KINDS",
    "pqfirmware.device.log_format:LAYOUT_NAMES": "pqfirmware.device.log_version_1:_LAYOUTS",
    "pqfirmware.device.log_format:NOTE_KINDS": "pqfirmware.device.log_version_1:_NOTE_KINDS",
    "pqfirmware.device.log_format:SOURCES": "pqfirmware.device.log_version_1:_SOURCES",
    **{
        f"pqfirmware.device.log_format:{part}_VALUES": f"pqfirmware.device.log_version_1:{part}_VALUES"
        for part in ("SITE", "PHASE", "IMPEDANCE", "LOAD", "EVENT")
    },
    **{
        f"pqfirmware.device.log_format:{name}": f"pqmeter.old_functions:{name}"
        for name in ("HEAD", "ENERGY", "SITE", "EVENT_FIELDS", "HARMONICS")
    },
    "pqfirmware.device.log_format:NO_HARMONIC": "pqfirmware.device.log_version_1:_NO_HARMONIC",
    "pqfirmware.device.log_format:SITE_COUNTS": "pqfirmware.device.log_version_1:SITE_COUNTS",
    "pqfirmware.device.settings:KEYS": "pqfirmware.device.setting_rules:KEYS",
    "pqfirmware.device.settings:describe": "pqfirmware.device.setting_rules:describe",
    "pqfirmware.kernels.layout:JOB_STEP": "pqfirmware.kernels.layout:JOB_STRIDE",
    "pqfirmware.modbus.registers:UINT64": "pqmeter.old_functions:UINT64",
    "pqfirmware.modbus.vendor_model:LOADS": "pqmeter.old_functions:VENDOR_LOADS",
    "pqfirmware.modbus.vendor_model:PHASES": "pqmeter.old_functions:VENDOR_PHASES",
    "pqfirmware.modbus.vendor_model:SIZE": "pqmeter.old_functions:VENDOR_SIZE",
    **{
        f"pqfirmware.modbus.vendor_model:write_{part}": f"pqmeter.old_functions:write_{part}"
        for part in ("site", "impedance", "phase", "flicker", "load")
    },
    "pqmeter.papers.spectrum:channel_responses": "pqmeter.analysis.harmonic_changes:channel_responses",
    "pqmeter.recording.build:check_rate": "pqmeter.old_functions:check_rate",
    "pqmeter.recording.build:LOWEST_ALLOWED_RATE_HZ": "pqmeter.recording.mains:LOWEST_RATE_HZ",
    "pqmeter.recording.build:LOWEST_RATE_HZ": "pqmeter.recording.mains:LOWEST_RATE_HZ",
    "pqmeter.recording.build:SHORTEST_S": "pqmeter.recording.mains:SHORTEST_S",
    "pqmeter.recording.columns:listing": "pqmeter.recording.entries:listing",
    "pqmeter.recording.mains:nominal_voltage": "pqmeter.recording.nominal:nominal_voltage",
    "pqmeter.recording.scan:Survey": "pqmeter.recording.scan:Scan",
    "pqmeter.reference.cycles:FrontEnd": "pqmeter.reference.cycles:CycleGatherer",
    "pqmeter.reference.flicker_direction:Trend": "pqmeter.reference.flicker_direction:LevelCorrelation",
    "pqmeter.reference.rls:distance": "pqmeter.old_functions:distance",
    "pqmeter.reference.rls:merged": "pqmeter.old_functions:merged",
    "pqmeter.reference.tracker:STEP_AT_1_HZ": "pqmeter.reference.tracker:STRIDE_AT_1_HZ",
    "pqmeter.report.findings:EVENT_NAMES": "pqmeter.report.survey:EVENT_NAMES",
    "pqmeter.report.findings:REFERENCE_R_OHM": "pqmeter.old_functions:REFERENCE_R_OHM",
    "pqmeter.report.findings:REFERENCE_X_OHM": "pqmeter.old_functions:REFERENCE_X_OHM",
    "pqmeter.report.findings:event_counts": "pqmeter.report.findings.disturbances:event_counts",
    "pqmeter.report.summary_plots:events": "pqmeter.report.event_plots:itic",
    "pqmeter.virtual_meter.frame_source:FrontEnd": "pqmeter.virtual_meter.frame_source:FrameSource",
}
# Parts of the first estimator, which nothing could stand in for, and what does their job now.
REPLACED = {
    f"{module}:{name}": successor
    for module, names, successor in (
        ("pqfirmware.findings.flicker", "describe VM MOMENTS", "pqmeter.reference:Chain.flicker"),
        ("pqfirmware.findings.impedance", "best RESTLESS", "pqmeter.reference:Chain.impedance"),
        ("pqfirmware.findings.supply", "Supply", "pqfirmware.findings.supply:SupplyEstimator"),
        ("pqfirmware.kernels.layout", "HARMONICS", "pqmeter.analysis.harmonic_changes:HarmonicChanges"),
        ("pqmeter.reference.cycles", "STEP_ORDERS", "pqmeter.analysis.harmonic_changes:HarmonicChanges"),
        ("pqmeter.reference.impedance_fit", "StepFit", "pqmeter.reference.impedance_fit:ChangeFit"),
        ("pqmeter.reference.impedance_fit", "Trigger", "pqmeter.reference.impedance_changes:Changes"),
        ("pqmeter.reference.impedance_fit", "SPAN BEFORE", "pqmeter.reference.cycles:HISTORY"),
        ("pqmeter.reference.rls", "StepEstimator GATE", "pqfirmware.findings.conductor:Conductor"),
    )
    for name in names.split()
}
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED | REPLACED if ":" in old}


class _Importer:
    """An old module's name gives the new module itself, so that patching either patches both."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if name in _WITH_OLD_NAMES else None
        if spec and spec.loader:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: execute(_with_old_names(module))  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def _with_old_names(module: ModuleType) -> ModuleType:
    def look_up(name: str) -> Any:
        old = f"{module.__name__}:{name}"
        if old in MOVED:
            return pkgutil.resolve_name(MOVED[old])
        if old in REPLACED:  # `from ... import` would drop the words of an AttributeError
            raise ImportError(f"{name} went with the estimator of pqmeter 0.1; use {REPLACED[old]}")
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up
    return module


sys.meta_path.insert(0, _Importer())
