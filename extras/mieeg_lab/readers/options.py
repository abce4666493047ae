"""What a user can tell a reader that the file does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mieeg._helpers.checks import require_choice
from mieeg.data.units import UNITS


@dataclass(frozen=True)
class Options:
    """The keywords of :func:`mieeg.read`. Each is also a flag of the command line.

    Attributes
    ----------
    events : dict or list, optional
        The markers that start imagery, and the class of each. Not needed for Graz cue codes,
        for markers that name body parts, or for a column that labels every sample.
    channels : list or dict, optional
        The channels to keep; or names for all the EEG channels of a file that has none;
        or a mapping from the file's names to new ones.
    sfreq : float, optional
        The sampling rate in hertz, for text and arrays that state none.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of the numbers in the file, if it states none or a wrong one.
    markers : str, optional
        The column, stimulus channel or XDF stream that holds the markers.
    stream : str, optional
        The XDF stream that holds the EEG.
    columns : list of str, optional
        Names for all the columns of a text file, instead of its header.
    decimal : {".", ","}, optional
    encoding : str, optional
        Of a text file, or of EDF annotations, in neither UTF-8 nor UTF-16.
    axes : list of str, optional
        The order of ``"trials"``, ``"channels"`` and ``"times"`` in an array. A continuous
        recording has only the last two.
    tmin : float, optional
        When trials that are already cut begin, in seconds from the start of imagery.
    tmax : float
        A trial needs this many seconds of unbroken signal after its marker.
    needed : list of str, optional
        Read only these channels, as they are named after ``channels`` has been applied.
    variable : str, optional
        The array to read from a MATLAB or NumPy file that holds several.
    """

    events: Mapping[Any, Any] | Sequence[Any] | None = None
    channels: Mapping[str, str] | Sequence[str] | None = None
    sfreq: float | None = None
    unit: str | None = None
    markers: str | None = None
    stream: str | None = None
    columns: Sequence[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    axes: Sequence[str] | None = None
    tmin: float | None = None
    tmax: float = 4.0
    needed: Sequence[str] | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        for name in ("events", "channels", "columns", "axes"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, [part.strip() for part in value.split(",")])
        if self.unit is not None:
            require_choice("unit", self.unit, UNITS)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))
        if self.sfreq is not None and not 0 < self.sfreq < 1e6:
            raise ValueError(f"sfreq must be a positive rate in hertz, not {self.sfreq}.")
