"""The stages of the profile, and the firmware's functions that make up each one."""

_KERNELS = {
    "extremes": "clipping",
    "resample": "resampling",
    "describe": "cycle phasors",
    "fold": "folding",
    "products": "RMS and power sums",
    "squares": "flicker squares",
    "spectrum": "harmonic transform",
    "fold_flanks": "folding for subgroups",
    "half_cycles": "zero crossings",
}
_METHODS = {
    "front end": ["meter:Meter.feed"],
    "phasors": ["chain.phasors:Phasors.update"],
    "frequency": ["chain.tracker:Tracker.update"],
    "harmonics and powers": ["chain.spectrum:Spectrum.update"],
    "half-cycle RMS": ["chain.half_cycles:HalfCycleRms.update"],
    "flickermeter": ["chain.flickermeter:Flickermeter.update"],
    "impedance from steps": [
        "chain.impedance_fit:ChangeFit.run",
        "chain.impedance_fit:ChangeFit.prepare",
        "chain.impedance_changes:Changes.update",
    ],
    "impedance, direct": ["chain.impedance_direct:DirectFit.run"],
    "impedance, recursion": ["findings.supply:SupplyEstimator.take_window", "chain.glitches:Glitches.mend"],
    "flicker direction": [
        "chain.flicker_direction:Direction.update",
        "chain.flicker_direction:Direction.sees_edge",
    ],
    "events": ["quality.events:VoltageEvents.add"],
    "aggregation and energy": ["quality.intervals:Intervals.add", "quality.energy:Energy.add"],
    "verdicts": ["chain.pipeline:Chain.impedance", "chain.pipeline:Chain.flicker_verdict"],
    "evidence": ["device.evidence:EvidenceGatherer.watch", "device.evidence:EvidenceGatherer.add_window"],
    "console": ["device.console:Console.step"],
    "Modbus": ["modbus.server:ModbusServer.step"],
    "main loop and driver": ["app:App.step"],
}

STAGES = {name: [f"pqfirmware.kernels:{kernel}"] for kernel, name in _KERNELS.items()} | {
    name: [f"pqfirmware.{path}" for path in paths] for name, paths in _METHODS.items()
}
# The baseline of a kernel is in onboard/baseline.py. That of an array stage is its own code, run by ulab.
# The other stages are plain Python already.
KERNEL_STAGES = {name: kernel for kernel, name in _KERNELS.items()}
ARRAY_STAGES = [
    name for name, paths in _METHODS.items() if paths[0].startswith("chain.") and name != "verdicts"
]
