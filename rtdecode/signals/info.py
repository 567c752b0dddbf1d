"""Channel info: what streams and files say of their channels, and the same as an MNE Info."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.support.arrays import Array

BRAIN_TYPES = ("eeg", "mag", "grad", "meg", "ecog", "seeg", "dbs", "csd")
AXIAL = "axial"  # MNE gives these the type "mag", as they measure in tesla too
AXIAL_COILS = (4002, 5001, 6001, 7001, 7501, 9001, 9101, 9102)  # 4D, CTF, KIT and others
# What to call the channels of each type, in a sentence.
SENSOR_NAMES = {
    "eeg": "EEG channels",
    "mag": "MEG magnetometers",
    "grad": "MEG gradiometers",
    AXIAL: "MEG axial gradiometers",
    "meg": "MEG channels",
    "ecog": "ECoG channels",
    "seeg": "sEEG channels",
    "dbs": "DBS channels",
    "csd": "channels of current source density",
}
PLAIN_CODES = "code"  # the unit of a trigger channel whose values are codes just as they stand
_TRIGGER_TYPES = ("stim", "trigger", "trig", "trg", "status", "marker", "markers")
# In order of preference.
_TRIGGER_NAMES = (
    "sti101", "sti014", "status", "trigger", "triggers", "trg", "stim", "uppt001", "markers",
    "marker", "triggerstream", "trig1", "stetriggerin",
)  # fmt: skip
# Inputs that amplifiers and their drivers list among the EEG, perhaps with a number or an axis.
_AUXILIARY = re.compile(
    r"(erg|aux|ana|gsr|eda|resp|respiration|plet|ppg|pulse|temp|temperature|stimtrak|aud|audio"
    r"|sound|mic|microphone|photo|photodiode|photosensor|diode|acc|accel|accelerometer|gyro"
    r"|gyroscope|ecg|ekg|emg|[hvlri]?eog|counter|samplecounter|packetcounter|battery|batterylevel"
    r"|timestamp|interpolated|validationindicator|rightaux|leftaux|uadc|hlc|sclk)"
    r"(\d*|[xyzlrhv]|left|right|in)"
)
# EDF+ labels begin with the signal's type, as in "EMG chin".
_OF_OTHER_TYPE = re.compile(
    r"(ecg|ekg|eog|erg|emg|mcg|temp|resp|sao2|spo2|light|sound|event)\s+\S.*"
)
_PREFIXES = {
    "": 1.0,
    "m": 1e-3,
    "milli": 1e-3,
    "u": 1e-6,
    "μ": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
    "nano": 1e-9,
    "p": 1e-12,
    "pico": 1e-12,
    "f": 1e-15,
    "femto": 1e-15,
}
_LENGTHS_IN_A_METRE = {"m": 1, "cm": 100, "mm": 1000}
_UNIT = re.compile(
    rf"(?P<prefix>{'|'.join(_PREFIXES)})(?:v|volts?|t|teslas?)(?:/(?P<length>m|cm|mm))?"
)


@dataclass(frozen=True, eq=False)
class Coils:
    """The geometry of a MEG system.

    Attributes
    ----------
    kinds : tuple of int
        Each channel's coil type, by FIF's codes; 0 for a channel that is not MEG.
    axes : array, shape (n_channels, 9)
        The three unit vectors of each coil, in the device's frame.
    device_to_head : array, shape (4, 4), or None
    kit_system : int or None
        By which MNE finds a KIT system's layout.
    """

    kinds: tuple[int, ...]
    axes: Array
    device_to_head: Array | None = None
    kit_system: int | None = None

    @classmethod
    def of(cls, info: Any) -> "Coils | None":
        """Return the coils of an MNE Info, or None if it has no MEG."""
        is_meg = np.isin(info.get_channel_types(), ("mag", "grad"))
        if not is_meg.any():
            return None
        kinds = np.array([channel["coil_type"] for channel in info["chs"]]) * is_meg
        axes = np.nan_to_num([channel["loc"][3:] for channel in info["chs"]])
        transform = info["dev_head_t"]
        kit_system = info.get("kit_system_id")
        return cls(
            tuple(kinds.tolist()),
            axes,
            None if transform is None else np.nan_to_num(transform["trans"]),
            None if kit_system is None else int(kit_system),
        )

    def pick(self, picks: Any) -> "Coils":
        """Return the coils of some channels. A negative pick is a channel that is not known."""
        kinds = tuple(self.kinds[pick] if pick >= 0 else 0 for pick in picks)
        return replace(self, kinds=kinds, axes=self.axes[picks])

    def put_into(self, info: Any) -> None:
        """Write this geometry into an MNE Info that has the same channels."""
        import mne

        for channel, kind, axes in zip(info["chs"], self.kinds, self.axes, strict=True):
            if kind:
                channel["coil_type"] = kind
                channel["loc"][3:] = axes
        if self.device_to_head is not None:
            info["dev_head_t"] = mne.transforms.Transform("meg", "head", self.device_to_head)
        if self.kit_system is not None:
            with info._unlock():  # noqa: SLF001 (MNE has no public way to set it)
                info["kit_system_id"] = self.kit_system


def sensor_kinds(ch_types: Sequence[str], coils: Coils | None) -> list[str]:
    """Return each channel's key of SENSOR_NAMES: its type, unless it is an axial gradiometer."""
    if coils is None:
        return list(ch_types)
    # CTF keeps its grade of compensation in the upper bits.
    are_axial = [kind & 0xFFFF in AXIAL_COILS for kind in coils.kinds]
    return [AXIAL if is_axial else kind for kind, is_axial in zip(ch_types, are_axial, strict=True)]


@dataclass(frozen=True, eq=False)
class ChannelInfo:
    """A signal's rate and channels. What is not known is an empty text, or NaN for a position."""

    name: str
    what: str  # for messages, such as 'stream "EEG"'
    sfreq: float  # Hz
    ch_names: tuple[str, ...]
    ch_types: tuple[str, ...]
    units: tuple[str, ...]
    positions: Array | None = None  # channels × 3, in metres: right, forward, up
    coils: Coils | None = None

    @classmethod
    def unlabelled(cls, name: str, what: str, sfreq: float, n_channels: int) -> "ChannelInfo":
        """Return the channel info of a signal that has no names, types or units."""
        blank = ("",) * n_channels
        return cls(name, what, sfreq, blank, blank, blank)

    @property
    def n_channels(self) -> int:
        return len(self.ch_names)

    @property
    def is_named(self) -> bool:
        return any(self.ch_names)

    @property
    def labels(self) -> tuple[str, ...]:
        """The channels' names, with numbers from 1 for those that have none."""
        return tuple(name or str(number) for number, name in enumerate(self.ch_names, 1))

    def factors(self) -> Array:
        """Return the factor that converts each channel to volts, tesla or tesla per metre."""
        return np.array([unit_factor(unit) for unit in self.units])

    def trigger_channel(self) -> int | None:
        """Return the channel that holds trigger codes, preferring the usual combined ones."""
        names = [name.replace(" ", "").casefold() for name in self.ch_names]
        for name in _TRIGGER_NAMES:
            if name in names:
                return names.index(name)
        typed = self._typed_as_triggers()
        return typed[0] if typed else None

    def trigger_lines(self) -> list[int]:
        """Return the trigger channels if there are several, and none is known to combine them."""
        typed = self._typed_as_triggers()
        names = {name.replace(" ", "").casefold() for name in self.ch_names}
        return typed if len(typed) > 1 and names.isdisjoint(_TRIGGER_NAMES) else []

    def _typed_as_triggers(self) -> list[int]:
        return [index for index, kind in enumerate(self.ch_types) if kind in _TRIGGER_TYPES]

    def holds_plain_codes(self, channel: int) -> bool:
        """Return whether a trigger channel's values are codes just as they stand."""
        return self.units[channel] == PLAIN_CODES

    def brain_channels(self, without: Sequence[int] = ()) -> list[int]:
        """Return the channels that hold brain signal, except those in `without`."""
        others = self.other_channels(without)
        return [i for i in range(self.n_channels) if i not in others and i not in without]

    def other_channels(self, without: Sequence[int] = (), by_name: bool = True) -> dict[int, str]:
        """Return the channels that hold no brain signal, each with the reason for thinking so.

        A channel's type decides if any is typed as a brain signal. With `by_name`, a well-known
        name of an auxiliary input overrules the type EEG, unless nothing else would be left.
        """
        triggers = set(self._typed_as_triggers())
        usual_trigger = self.trigger_channel()
        if usual_trigger is not None:
            triggers.add(usual_trigger)
        reasons = dict.fromkeys(sorted(triggers), "triggers")

        remaining = [i for i in range(self.n_channels) if i not in reasons and i not in without]
        if any(self.ch_types[i] in BRAIN_TYPES for i in remaining):
            for i in remaining:
                kind = self.ch_types[i]
                if kind not in BRAIN_TYPES:
                    reasons[i] = f"typed {kind}" if kind else "not typed"

        if by_name:
            remaining = [i for i in remaining if i not in reasons]
            typed_on_purpose = set(BRAIN_TYPES) - {"eeg", "meg"}  # readers call any input EEG
            unsure = [i for i in remaining if self.ch_types[i] not in typed_on_purpose]
            auxiliary = [i for i in unsure if _is_auxiliary(self.ch_names[i])]
            if len(auxiliary) < len(remaining):
                reasons |= dict.fromkeys(auxiliary, "auxiliary")
        return reasons

    def named(self, reasons: Mapping[int, str]) -> dict[str, list[str]]:
        """Turn {channel index: reason} into {reason: channel names}."""
        labels = self.labels
        names = defaultdict(list)
        for index, reason in sorted(reasons.items()):
            names[reason].append(labels[index])
        return dict(names)


def _is_auxiliary(name: str) -> bool:
    plain = re.sub(r"^eeg[\s_:-]+|[\W_]", "", name.casefold())
    return bool(_AUXILIARY.fullmatch(plain) or _OF_OTHER_TYPE.fullmatch(name.casefold()))


def unit_factor(unit: str) -> float:
    """Return the size of a unit such as "µV", "microvolts", "fT/cm" or "-6"; 1 if unknown."""
    return _size_of(unit) or 1.0


def is_known_unit(unit: str) -> bool:
    """Return whether `unit_factor` knows the size of a unit."""
    return _size_of(unit) is not None


def _size_of(unit: str) -> float | None:
    unit = unit.replace(" ", "").casefold()
    if re.fullmatch(r"-\d\d?|0", unit):  # mne-lsl gives the power of ten
        return 10.0 ** int(unit)
    match = _UNIT.fullmatch(unit)
    if match is None:
        return None
    return _PREFIXES[match["prefix"]] * _LENGTHS_IN_A_METRE[match["length"] or "m"]


def brain_type(kind: str) -> str:
    """Return MNE's type for a channel of the brain. One of no known type is taken for EEG."""
    return {"meg": "mag"}.get(kind, kind) if kind in BRAIN_TYPES else "eeg"


def mne_info(
    names: Sequence[str],
    sfreq: float,
    types: Sequence[str],
    positions: Array | None,
    coils: Coils | None,
) -> Any:
    """Return an MNE Info. The `types` are MNE's, and `positions` is channels × 3, in metres."""
    import mne  # which a live run does without

    info = mne.create_info(list(names), sfreq, list(types), verbose="error")
    if positions is not None:
        is_eeg = np.isfinite(positions).all(axis=1) & (np.array(types) == "eeg")
        if is_eeg.any():  # MNE draws the head around the points of a montage
            on_scalp = {names[index]: positions[index] for index in np.flatnonzero(is_eeg).tolist()}
            montage = mne.channels.make_dig_montage(on_scalp, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        for channel, position in zip(info["chs"], positions, strict=True):
            channel["loc"][:3] = position
    if coils is not None:
        coils.put_into(info)
    return info
