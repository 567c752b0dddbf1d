"""The flags with which `replay` and `simulate` make things go wrong."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from rtdecode.support.options import Integer, Number, Options, option

if TYPE_CHECKING:
    from rtdecode_sim import Faults


@dataclass(frozen=True)
class FaultFlags(Options):
    jitter: Number = option(0.0, "Fault: noise on every timestamp.", "S")
    bursts: Number = option(0.0, "Fault: send bursts this long, stamped on arrival.", "S")
    drops: Number = option(0.0, "Fault: lose samples this many times a minute.", "N")
    drop_length: Number = option(0.5, "The seconds lost each time.", "S")
    drift: Number = option(0.0, "Fault: run faster than the declared rate.", "PPM")
    restart: Number | None = option(None, "Fault: go away at this second, and come back.", "S")
    downtime: Number = option(3.0, "The seconds away.", "S")
    dead_channels: Integer = option(0, "Fault: channels go flat, after a while.", "N")
    late_markers: Number = option(0.0, "Fault: send each marker this late.", "S")
    seed: Integer = option(0, "Chooses all that is random.", "N")

    def faults(self) -> "Faults":
        from rtdecode_sim import Faults

        return Faults(**asdict(self))
