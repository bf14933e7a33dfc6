"""The calibration of Kłosiński and Antoniewicz: each channel's gain and phase at each order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pqfirmware.config import ORDERS, RATE_HZ, Config
from pqmeter.errors import InputError
from pqmeter.papers.spectrum import EVERY_ORDER, fundamental_hz, is_clipped, phasors, spans
from pqmeter.recording import Recording

WINDOW_FRAMES = RATE_HZ // 5
LEAST_WINDOWS = 5
MOST_WINDOWS = 600  # two minutes leave no noise worth averaging
WEAKEST_ORDER = 0.001  # of the fundamental; below it the ADC's own distortion counts
NOISIEST_ORDER = 0.003  # relative standard error
NOISIEST_FUNDAMENTAL = 0.0005
SIGNIFICANT = 4  # standard errors
LARGEST_GAIN_ERROR = 0.2
LARGEST_PHASE_ERROR_DEG = 10
LARGEST_UNEXPLAINED = 0.01  # of the fundamental


@dataclass(frozen=True)
class ChannelError:
    """A channel's response, measured over true, at orders 1 to 40.

    `skew_s` and `lead_rad` are the model that fills the orders between and beyond `measured_orders`. They
    count from the channel's own voltage, and for u2 and u3 from u1.
    """

    response: np.ndarray
    measured_orders: tuple[int, ...]
    skew_s: float = 0.0
    lead_rad: float = 0.0


def from_resistive_load(
    recording: Recording,
    *,
    volts: float | None = None,
    amps: float | None = None,
    load_ohm: float | None = None,
    skew_s: float | None = None,
) -> dict[str, ChannelError]:
    """Match each current channel to its voltage, whose shape the current of a resistor must have.

    `volts` and `amps` are true RMS values, the same on every channel; `load_ohm` can stand for `amps`.
    A gain that they leave open is taken as right. A channel with no current is left out.
    """
    config = recording.config
    hz, spectra = _window_spectra(recording)
    errors = {}
    for phase in range(config.phase_count):
        name = config.channels[phase]
        gain = _rms(spectra[:, phase]) / volts if volts else 1.0
        _check_size(name, gain)
        if volts:
            errors[name] = ChannelError(np.full(ORDERS, complex(gain)), (1,))
        true_v = spectra[:, phase] / gain
        for load in config.loads_of(phase):
            channel = config.phase_count + load
            measured_a = spectra[:, channel]
            if _carries_current(measured_a, spectra[:, config.phase_count :]):
                apparent_ohm = _rms(true_v[:, :1]) / _rms(measured_a[:, :1])
                true_ohm = load_ohm or (_rms(true_v) / amps if amps else apparent_ohm)
                name = config.channels[channel]
                errors[name] = _compare(name, measured_a, true_v / true_ohm, hz, skew_s)
    if not any(name[0] == "i" for name in errors):
        raise InputError("no current channel carries a steady load current, so there is nothing to calibrate")
    return errors


def from_known_source(
    recording: Recording, source: Mapping[str, Mapping[int, complex]], *, skew_s: float | None = None
) -> dict[str, ChannelError]:
    """Compare each channel with `source`: channel name -> order -> RMS phasor X, of √2 Im(X exp(j order ωt)).

    u1's fundamental sets the time origin, so its phase error is 0 by definition.
    """
    config = recording.config
    _check_source(source, config)
    hz, spectra = _window_spectra(recording)
    origin_rad = np.angle(spectra[:, 0, 0] / source["u1"][1])
    spectra = spectra * np.exp(-1j * np.outer(origin_rad, EVERY_ORDER))[:, None]
    errors: dict[str, ChannelError] = {}
    for channel, name in enumerate(config.channels):
        if name not in source:
            continue
        true = np.array([source[name].get(order, 0j) for order in range(1, ORDERS + 1)])
        if name == "u1":
            errors[name] = _compare(name, spectra[:, 0], np.broadcast_to(true, spectra[:, 0].shape), hz, 0.0)
            continue
        # What the channels share, such as the anti-alias filter, must come out alike in both of a pair.
        base = errors[_base_of(name, config)]
        expected = np.broadcast_to(true * base.response, spectra[:, 0].shape)
        known_skew_s = skew_s if name[0] == "i" else None if max(base.measured_orders) > 1 else 0.0
        own = _compare(name, spectra[:, channel], expected, hz, known_skew_s, max(base.measured_orders))
        errors[name] = replace(own, response=own.response * base.response)
    return errors


def _base_of(name: str, config: Config) -> str:
    return "u" + name[1] if name[0] == "i" and config.phase_count == 3 else "u1"


def _check_source(source: Mapping[str, Mapping[int, complex]], config: Config) -> None:
    for name in ("u1", *source):
        if name not in config.channels:
            raise InputError(f"the source lists {name!r}, but the recording has {', '.join(config.channels)}")
        for needed in (name, _base_of(name, config)):
            if not source.get(needed, {}).get(1):
                raise InputError(f"the source must list order 1 of {needed}")


def _window_spectra(recording: Recording) -> tuple[float, np.ndarray]:
    """The mean frequency, and the phasors of each window as an array of (windows, channels, orders)."""
    config = recording.config
    windows = (window for _, several in spans(recording, WINDOW_FRAMES) for window in several)
    # A skew that the files state is corrected in every analysis, so a calibration must not hold it again.
    skews_s = np.array([recording.skews_s.get(name, 0.0) for name in config.channels])
    frequencies_hz, spectra = [], []
    for codes in islice(windows, MOST_WINDOWS):
        for name, clipped in zip(config.channels, is_clipped(codes), strict=True):
            if clipped:
                raise InputError(f"{name} is clipped: a calibration needs a signal within the ADC's range")
        values = codes * np.array(config.scales)[:, None]
        frequencies_hz.append(fundamental_hz(values[0], config.start_hz or config.mains_hz))
        leads_rad = 2 * np.pi * frequencies_hz[-1] * np.outer(skews_s, EVERY_ORDER)
        spectra.append(phasors(values, frequencies_hz[-1]) * np.exp(-1j * leads_rad))
        if np.abs(spectra[-1][: config.phase_count, 0]).min() < config.nominal_v / 10:
            raise InputError("a voltage is missing for all or part of the recording")
    if len(spectra) < LEAST_WINDOWS:
        raise InputError(f"a calibration needs at least {LEAST_WINDOWS / 5:g} s of recording without a gap")
    return float(np.mean(frequencies_hz)), np.array(spectra)


def _rms(spectra: np.ndarray) -> float:
    return float(np.linalg.norm(spectra) / np.sqrt(len(spectra)))


def _carries_current(measured_a: np.ndarray, all_currents_a: np.ndarray) -> bool:
    """Whether the fundamental stands clear of the noise in the even orders, and of pick-up from others."""
    noise_a = np.median(np.abs(measured_a[:, 1::2]))
    return _rms(measured_a[:, :1]) > max(20 * noise_a, 0.002 * np.abs(all_currents_a).max())


def _compare(
    name: str,
    measured: np.ndarray,
    true: np.ndarray,
    hz: float,
    skew_s: float | None,
    highest_order: int = ORDERS,
) -> ChannelError:
    """The response that turns `true` into `measured`, which are arrays of (windows, orders)."""
    energy = np.sum(np.abs(true) ** 2, axis=0)
    is_excited = energy >= WEAKEST_ORDER**2 * energy[0]
    energy = np.where(is_excited, energy, np.inf)
    ratio = np.sum(measured * np.conj(true), axis=0) / energy
    scatter = np.sum(np.abs(measured - ratio * true) ** 2, axis=0) / (2 * len(true) - 2)
    noise = np.sqrt(scatter / energy) + 1e-6
    if np.sqrt(scatter[0] * len(true) / energy[0]) > 0.003 or noise[0] > NOISIEST_FUNDAMENTAL:
        raise InputError(f"{name} is too unsteady or too small: record a steady load, once it has warmed up")
    _check_size(name, ratio[0])
    # Errors of a channel are small, so an order that is far from its true value is the load's doing.
    explained = np.where(np.abs(np.abs(ratio / ratio[0]) - 1) < 0.5, ratio, ratio[0])
    if _rms(measured - explained * true) > LARGEST_UNEXPLAINED * _rms(measured[:, :1]):
        raise InputError(
            f"{name} has other harmonics than it should: "
            "the load is not a resistor, or the source is not as listed"
        )
    is_measured = is_excited & (explained == ratio) & (noise < NOISIEST_ORDER)
    is_measured[highest_order:] = False
    if skew_s is None and is_measured.sum() < 2:
        raise InputError(
            f"{name} and its voltage have no harmonic that tells a skew from a transformer's phase error: "
            "record on distorted mains, or give --skew-us (0 for an ADC that samples its channels at once)"
        )
    return _fill(EVERY_ORDER[is_measured], ratio[is_measured], noise[is_measured], hz, skew_s)


def _check_size(name: str, ratio: complex) -> None:
    degrees = np.degrees(np.angle(ratio))
    if abs(degrees) > 180 - LARGEST_PHASE_ERROR_DEG:
        raise InputError(f"{name} is reversed: turn its sensor round, or give it a negative scale")
    if abs(degrees) > LARGEST_PHASE_ERROR_DEG:
        raise InputError(
            f"{name} is {degrees:+.1f}° from where it should be, which is too much for a sensor's error: "
            "the load is not as stated, or it is on another phase"
        )
    if abs(abs(ratio) - 1) > LARGEST_GAIN_ERROR:
        raise InputError(f"{name} reads {abs(ratio):.3g} times the stated value: correct its scale first")


def _fill(
    orders: np.ndarray, ratios: np.ndarray, noise: np.ndarray, hz: float, skew_s: float | None
) -> ChannelError:
    """All orders from the measured ones, which begin with the fundamental.

    The model is a constant gain and the phase lead / order + ω skew order: a transformer's magnetising
    current, and a delay. What the measured orders show beyond it and beyond their noise is interpolated
    between them, and held above the last.
    """
    phases_rad = np.unwrap(np.angle(ratios))
    if skew_s is None:
        # The model passes through the fundamental. The floor keeps one strong order from ruling the fit.
        weights = 1 / np.hypot(noise, 1e-4)
        shape = (orders - 1 / orders) * weights
        rad_per_order = float(shape @ ((phases_rad - phases_rad[0] / orders) * weights) / (shape @ shape))
        skew_s = rad_per_order / (2 * np.pi * hz)
    skew_rad = 2 * np.pi * hz * skew_s
    lead_rad = phases_rad[0] - skew_rad
    model = np.log(abs(ratios[0])) + 1j * (lead_rad / EVERY_ORDER + skew_rad * EVERY_ORDER)
    rest = np.log(np.abs(ratios)) + 1j * phases_rad - model[orders - 1]
    rest[np.abs(rest) < SIGNIFICANT * noise] = 0
    response = np.exp(model + np.interp(EVERY_ORDER, orders, rest))
    return ChannelError(response, tuple(orders.tolist()), skew_s, float(lead_rad))
