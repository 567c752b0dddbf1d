"""rtdecode reconstruct"""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtdecode.cli.options import ModelPath
from rtdecode.cli.output import stopped_by_signals
from rtdecode.options.commands import ReconstructFlags
from rtdecode.options.running import OutputOptions, StreamOptions
from rtdecode.support.display import say
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.decoding.events import AnyEvent
    from rtdecode.models.model import Model

TROUBLES = ("gap", "stall", "lost", "reconnect", "resume", "channel", "warning", "clock")


def reconstruct(
    *,
    model: ModelPath,
    recording: Annotated[
        Path | None, Argument(metavar="[RECORDING]", help="Without one, --stream is played live.")
    ] = None,
    flags: ReconstructFlags,
) -> None:
    """Resynthesise sound from the brain signal, by a vocoder."""
    from rtdecode import reconstruction
    from rtdecode.io.overwriting import check_outputs, keeping_earlier
    from rtdecode.models.model import load_model
    from rtdecode.speech import vocoder
    from rtdecode.speech.audio import read_mono

    vocoder.extra("pyworld")
    uses_true_audio = flags.true_audio or flags.scale_pitch or flags.modulate
    if flags.stream is not None and not (recording or flags.output or uses_true_audio):
        _play(load_model(model), flags)
        return
    if recording is None or flags.output is None:
        raise InputError("Give a recording and -o FILE.wav, or only --stream NAME to play live.")
    check_outputs([flags.output], [model, recording, flags.true_audio])
    rebuilt = reconstruction.reconstruct(
        load_model(model),
        recording,
        start=flags.start,
        duration=flags.decoding.duration,
        true_audio=flags.true_audio,
        scale_pitch=flags.scale_pitch,
        modulate=flags.modulate,
        stream=flags.stream,
        sfreq=flags.files.sfreq,
        drop_missing=flags.decoding.drop_missing,
        by_position=flags.decoding.by_position,
    )
    with keeping_earlier(flags.output):
        rebuilt.save(flags.output)
    say(f'Wrote {len(rebuilt.sound) / rebuilt.sfreq:.1f} s to "{flags.output}". {rebuilt.label}')
    if flags.true_audio is not None:
        measures = reconstruction.measure(read_mono(flags.true_audio, rebuilt.sfreq), rebuilt.sound)
        say(
            f"STOI {measures['stoi']:.3f}, weighted SNR {measures['snr']:.1f} dB, cepstral "
            f"distance {measures['cepstral_distance']:.1f} dB. Even unrelated sound has a STOI "
            "above 0."
        )


def _play(model: "Model", flags: ReconstructFlags) -> None:
    from rtdecode.cli.watching import lsl_scope
    from rtdecode.decoding.speech_source import NoCandidates
    from rtdecode.lab.console.terminal import EventPrinter
    from rtdecode.live.live_run import LiveRun
    from rtdecode.papers.mcca.reconstruction import voice_of
    from rtdecode.papers.mcca.speaker import Speaker

    voice_of(model)  # refuses a model without the vocoder's features, before any waiting
    lines = EventPrinter(sys.stdout, decisions=False)

    def show_trouble(event: "AnyEvent") -> None:
        if event.event in TROUBLES:
            lines(event)

    streams = StreamOptions(stream=str(flags.stream), wait=flags.wait)
    with lsl_scope(flags.network):
        live = LiveRun(model, NoCandidates(model), streams, flags.decoding, OutputOptions())
    live.add_consumer(show_trouble, "The terminal")
    with closing(Speaker(model, flags.playing.device, live.emit)) as speaker:
        live.session.engine.brain_filter.on_variates = speaker
        say(f"Playing the reconstructed sound about {speaker.delay:.1f} s late. Ctrl-C ends it.")
        with stopped_by_signals(live.stop):
            live.run()
