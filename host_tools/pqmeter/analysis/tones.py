"""What lies between the harmonics, in words."""

import numpy as np

from pqmeter.results import Analysis, Phase

# EN 50160's curve for mains signalling as others quote it, in Hz and percent of nominal. Unconfirmed.
_QUOTED_CURVE = ((100, 500, 1000, 10000), (9, 9, 5, 5))


def largest_interharmonic(phase: Phase) -> tuple[float, int] | None:
    """In percent of the fundamental, and the order that it lies above."""
    fundamental_v = phase.harmonics_v[0] if phase.harmonics_v else None
    found = [(volts, order) for order, volts in enumerate(phase.interharmonics_v or []) if volts is not None]
    if not fundamental_v or not found:
        return None
    volts, order = max(found)
    return 100 * volts / fundamental_v, order


def interharmonic_words(pct: float, order: int) -> str:
    where = f"between orders {order} and {order + 1}" if order else "below the fundamental"
    return f"{pct:.2f} %, {where}"


def quoted_limit_pct(frequency_hz: float) -> float:
    return float(np.exp(np.interp(np.log(frequency_hz), *np.log(_QUOTED_CURVE))))


def signalling_words(analysis: Analysis) -> str | None:
    found = analysis.signalling
    if found is None:
        return None
    volts = max(found.max_3s_v)
    name = "a tone, perhaps mains signalling," if found.detected else "mains signalling"
    return (
        f"{name} at {found.frequency_hz:.0f} Hz reached {volts:.1f} V over 3 s, "
        f"{100 * volts / analysis.nominal_v:.1f} % of nominal"
    )
