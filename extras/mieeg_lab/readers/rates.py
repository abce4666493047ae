"""A table's sampling rate, from what it states, what its clock shows and what the user says."""

import re
from collections.abc import Sequence

import numpy as np

from mieeg_lab.readers.clocks import ENOUGH, clock_rate

_USUAL = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_STATED = (
    r"(?i)\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b"
    r"\W*(?:hz\W*)?(?:eeg\W*)?(\d+(?:[.,]\d+)?)\s*(khz)?"
)
_OTHER_SENSOR = r"(?i)acc|gyr|imu|motion|magnet|ppg|aux|e[ck]g|emg|gsr|eda\b|audio|video|eye|power"


def stated_rate(preamble: str, headings: Sequence[str]) -> float | None:
    """Return the EEG's rate as comments or headings give it, passing over other sensors'."""
    for heading in headings:
        if found := re.fullmatch(r"(?i)time:(\d+)hz", heading):  # OpenViBE
            return float(found[1])
    rates = []
    for line in preamble.replace("_", " ").splitlines():
        for found in re.finditer(_STATED, line):
            before = re.split(r"[,;|]", line[: found.start()])[-1]
            after = re.split(r"[,;|]", line[found.end() :])[0]
            rate = float(found[1].replace(",", ".")) * (1000 if found[2] else 1)
            if re.search(r"(?i)\be[ex]g", before + found[0]):
                return rate
            if not re.search(_OTHER_SENSOR, f"{before} {after}"):
                rates.append(rate)
    return rates[0] if len(set(rates)) == 1 else None


def choose_rate(
    stated: float | None,
    usual: float | None,
    clock: np.ndarray | None,
    given: float | None,
    notes: list[str],
) -> float:
    """Settle the rate in hertz. ``usual`` is the recorder's, and ``clock`` is in seconds."""
    clock = clock if clock is None else clock[:ENOUGH]
    measured = np.nan if clock is None else clock_rate(clock)
    if given and (not stated or _near(given, measured, 0.05)):
        return stated if stated and _near(given, stated, 0.01) else given
    if stated:
        if not given and not _near(stated, measured, 0.05) and 20 < measured < 20_000:
            raise ValueError(
                f"it states {stated:g} Hz, but its time stamps run at {measured:.4g} Hz. "
                "Say which rate is right with --sfreq."
            )
        return stated
    if usual and (clock is None or (_near(usual, measured, 0.03) and not _exact(measured))):
        if clock is None:
            notes.append(f"It states no rate, so its recorder's {usual:g} Hz was taken.")
        return float(usual)
    if clock is None:
        raise ValueError("it states no sampling rate and has no usable clock. Give --sfreq.")
    # An amplifier is set to a round rate, and its clock is only a little off.
    nearest = min(_USUAL, key=lambda rate: abs(rate - measured))
    sfreq = float(round(measured) if _exact(measured) else nearest)
    if not _near(sfreq, measured, 0.005):
        raise ValueError(
            f"its time stamps give an unusual {measured:.2f} Hz. Confirm with --sfreq."
        )
    if np.ptp(np.quantile(np.diff(clock), [0.002, 0.998])) > 1 / sfreq:
        notes.append(
            f"The time stamps are uneven. Their rate was taken as {sfreq:g} Hz; see --sfreq."
        )
    return sfreq


def _near(rate: float, other: float, tolerance: float) -> bool:
    return abs(other / rate - 1) < tolerance


def _exact(measured: float) -> bool:
    return np.isfinite(measured) and abs(measured - round(measured)) < 0.005
