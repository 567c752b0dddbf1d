"""What MNE needs to know of MEG sensors beside their positions, to draw and to model them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.support.arrays import Array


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
        """Return those of an MNE Info, or None if it has no MEG."""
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
        """Return those of some channels. A negative pick is a channel that is not known."""
        kinds = tuple(self.kinds[pick] if pick >= 0 else 0 for pick in picks)
        return replace(self, kinds=kinds, axes=self.axes[picks])

    def put_into(self, info: Any) -> None:
        """Describe the MEG channels of an MNE Info, which has the same channels."""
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
