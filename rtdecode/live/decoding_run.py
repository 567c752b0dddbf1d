"""A run that decodes, whatever its source is."""

from rtdecode.decoding.events import Event
from rtdecode.decoding.refitter import Refitter
from rtdecode.live.loop import RunLoop
from rtdecode.live.session import Session
from rtdecode.live.setup import Setup
from rtdecode.models.model import Model
from rtdecode.options.running import OutputOptions
from rtdecode.signals.recording import Recording
from rtdecode.stream.packets import Packet, Source
from rtdecode.support.arrays import Array
from rtdecode.sync.input_summary import InputSummary


class DecodingRun(RunLoop):
    """Pass a source's packets through a `Session`, which takes all but `source` and `outputs`.

    Attributes
    ----------
    session : Session
    """

    def __init__(
        self,
        setup: Setup,
        source: Source,
        outputs: OutputOptions,
        has_markers: bool,
        refitter: Refitter | None = None,
        recording: Recording | None = None,
    ) -> None:
        super().__init__(source, outputs)
        ch_infos = source.ch_info, source.audio_info
        self.session = Session(setup, *ch_infos, has_markers, self._emit, refitter, recording)

    def channel_map(self) -> tuple[Model | None, Array | None]:
        return self.session.model, self.session.selection.positions

    def _begin(self) -> None:
        self.session.announce()

    def _take(self, packet: Packet) -> None:
        self.session.take(packet)

    def _finish(self) -> InputSummary:
        self.session.finish(is_whole=self.source.is_exhausted)
        return self.session.input_summary()

    def _status(self) -> Event:
        return self.session.status()

    @property
    def _is_done(self) -> bool:
        return self.session.is_done

    def _has_enough(self) -> bool:
        return self.session.has_enough
