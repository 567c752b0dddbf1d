"""Features that need more than the envelope: the audio itself, its annotations, or a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from rtdecode.dsp.resample import resample
from rtdecode.dsp.stage import require
from rtdecode.speech import annotations, own, spectrogram, vocoder
from rtdecode.speech.audio import beside, read_mono, seconds_of, split_channel, split_stretch
from rtdecode.speech.envelope import (
    Speech,
    is_audio_file,
    source_of,
    speech_columns,
)
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.tables import heading

WORD_COLUMN_PREFIX = "word:"  # followed by the heading of a column
STATIC = ("spectrum", "modulation", "semantic")  # these describe a whole sound
MIN_INSTANCES = 10  # of a phoneme in the training speech, for it to get a column
MIN_WORDS_TO_WARN = 5  # that the lexicon lacks most of a file's words
OVERRUN = 0.5  # seconds after the end of its audio by which a word or phone must have begun

_FROM_FRAMES = ("spectrogram", "auditory-envelope", *vocoder.PARTS)
_NEEDS_TABLE = ("semantic", "word-frequency")
_WIDTHS = {
    "spectrogram": spectrogram.N_BANDS,
    "auditory-envelope": 1,
    "word-onsets": 1,
    "word-frequency": 1,
    "composition": 1,
    **{name: part.stop - part.start for name, part in vocoder.PARTS.items()},
    "spectrum": spectrogram.N_BANDS,
    "modulation": spectrogram.N_BANDS * len(spectrogram.SCALES) * len(spectrogram.RATES),
}
OWN = "own"  # the user's own features, which are the speech itself
NAMES = (*_WIDTHS, "phonemes", "semantic", OWN)


def is_descriptor(name: str) -> bool:
    """Return whether `name` is a feature that a `Descriptor` computes."""
    is_of_a_file = own.FILE_FEATURE.fullmatch(name) is not None
    return name in NAMES or name.startswith(WORD_COLUMN_PREFIX) or is_of_a_file


@dataclass(frozen=True, eq=False)
class Descriptor:
    """A feature, with all that it looks up, so that a model file needs no table beside it.

    A static feature, which does not vary in time, stands at the first sample. It is followed by a
    column that is 1 there, which lets a linear filter subtract its mean.

    Attributes
    ----------
    name : str
        A name that `is_descriptor` accepts. docs/features.md defines each.
    keys : tuple of str
        The words of a lexicon, the phonemes that have a column, or the numbers of the user's
        columns.
    values : array, shape (keys, columns), optional
        Each word's numbers.
    tags : tuple of str
        Each word's part of speech, if the feature needs them and the lexicon has them.
    takes_nearest : bool
        Whether each sample is the nearest frame, with no low-pass filter. That suits the pitch,
        whose zeros mean unvoiced. Models in files of version 1 filtered it, and still do.
    within_sentences : bool
        Whether a phrase of `composition` must lie within one sentence. In version 1 it need not.
    """

    name: str
    keys: tuple[str, ...] = ()
    values: Array | None = None
    tags: tuple[str, ...] = ()
    takes_nearest: bool = False
    within_sentences: bool = False

    def __post_init__(self) -> None:
        require(is_descriptor(self.name), "a feature is unknown")
        problem = "a table of words has the wrong shape"
        if self.values is None:
            require(self.name not in _NEEDS_TABLE, problem)
        else:
            is_table = self.values.ndim == 2 and self.values.size > 0
            require(is_table and len(self.values) == len(self.keys), problem)

    @property
    def is_static(self) -> bool:
        return self.name in STATIC

    @property
    def is_own(self) -> bool:
        """Whether the user computes it."""
        return self.name == OWN or self.name.startswith(own.FILE_PREFIX)

    @property
    def width(self) -> int:
        """The number of columns."""
        if self.name == "phonemes" or self.is_own:
            return len(self.keys)
        n_values = _WIDTHS.get(self.name, 1) if self.values is None else self.values.shape[1]
        return n_values + 1 if self.is_static else n_values

    @cached_property
    def _index_of_key(self) -> dict[str, int]:
        """Each key's index. Where a key is listed twice, the first counts."""
        indices: dict[str, int] = {}
        for index, key in enumerate(self.keys):
            indices.setdefault(key, index)
        return indices

    def of(self, audio: Path, rate: float, n_samples: int) -> Array:
        """Return this feature of an audio file, as `n_samples` × `width` at `rate` Hz."""
        out = np.zeros((n_samples, self.width), np.float32)
        if self.is_static:
            out[0] = np.append(self._static_values(audio), 1)
        elif self.takes_nearest:
            frames, frame_rate = self._frames(audio)
            nearest = np.round(np.arange(n_samples) * frame_rate / rate).astype(int)
            out[:] = frames.take(nearest, axis=0, mode="clip")
        elif self.name in _FROM_FRAMES:
            frames, frame_rate = self._frames(audio)
            signal = resample(frames, frame_rate, rate)[:n_samples]
            out[: len(signal)] = signal
            out[len(signal) :] = signal[-1]
        else:
            whole, stretch = split_stretch(audio)
            entries = self._annotated_values(whole)
            _check_within(whole, [span for span, _, _ in entries])
            for span, column, value in entries:
                start = round((max(span.start, 0) - stretch.start) * rate)
                stop = start + 1
                if self.name != "word-onsets":
                    stop = max(round((span.stop - stretch.start) * rate), stop)
                out[max(start, 0) : max(stop, 0), column] = value
        return out

    def _static_values(self, audio: Path) -> Array:
        if self.name == "spectrum":
            return spectrogram.frequency_spectrum(audio)
        if self.name == "modulation":
            return spectrogram.modulation_spectrum(audio).ravel()
        name = beside(audio, "").name + split_stretch(audio)[1].label
        row = self._index_of_key.get(annotations.spelling(name))
        if self.values is None or row is None:
            raise InputError(f'The table of semantic vectors has no row "{name}".')
        return self.values[row]

    def _frames(self, audio: Path) -> tuple[Array, float]:
        """Return frames × columns, and their rate in Hz."""
        if self.name in vocoder.PARTS:
            frames = _vocoder_frames(audio, split_channel(audio)[0].stat().st_mtime_ns)
            return frames[:, vocoder.PARTS[self.name]], vocoder.FRAME_RATE
        frames = spectrogram.auditory_spectrogram(audio)
        if self.name == "auditory-envelope":
            frames = frames.mean(axis=1, keepdims=True)
        return frames, spectrogram.FRAME_RATE

    def _annotated_values(self, audio: Path) -> list[tuple[annotations.Span, int, float]]:
        """Return each word or phone, with the column that it sets and the value there."""
        if self.name == "phonemes":
            columns = self._index_of_key
            phones = annotations.phones(audio)
            return [(phone, columns[phone.text], 1.0) for phone in phones if phone.text in columns]
        spoken = annotations.words(audio)
        values = self._word_values(audio, spoken)
        return [(word, 0, value) for word, value in zip(spoken, values, strict=True)]

    def _word_values(self, audio: Path, spoken: list[annotations.Span]) -> Sequence[float]:
        if self.name == "word-onsets":
            return [1.0] * len(spoken)
        if self.name == "composition":
            if spoken and not self.tags and not any(word.tag for word in spoken):
                raise InputError(
                    f'Composition needs the parts of speech of "{audio}": a tier or column named '
                    "pos, beside it or in the lexicon."
                )
            tags = dict(zip(self.keys, self.tags, strict=False))
            sentences = (
                annotations.split_into_sentences(spoken) if self.within_sentences else [spoken]
            )
            return [
                value for sentence in sentences for value in annotations.composition(sentence, tags)
            ]
        if self.values is None:
            return _column_beside(audio, self.name.removeprefix(WORD_COLUMN_PREFIX))
        rows = [self._index_of_key.get(word.text) for word in spoken]
        if len(rows) >= MIN_WORDS_TO_WARN and rows.count(None) > len(rows) / 2:
            warn(f'The lexicon lacks most of the words of "{audio}".')
        if_unknown = annotations.HIGHEST_LOG_COUNT if self.name == "word-frequency" else 0.0
        return [if_unknown if row is None else self.values[row, 0] for row in rows]


def _column_beside(audio: Path, name: str) -> list[float]:
    """Return a column of the table of words beside `audio`."""
    table = annotations.word_table(audio)
    column = None if table is None else table.column(heading(name))
    if table is None or column is None:
        file = beside(audio, "_words.csv").name
        raise InputError(f'Neither a lexicon nor {file} has a column "{name}".')
    return annotations.column_values(table, column).tolist()


def _check_within(audio: Path, spans: Sequence[annotations.Span]) -> None:
    """Refuse annotations that begin well after the end of their audio file."""
    seconds = seconds_of(audio)
    last = max((span.start for span in spans), default=0)
    if last > seconds + OVERRUN:
        raise InputError(
            f'"{audio}" lasts {seconds:.1f} s, but its annotations go on to {last:g} s. Are they '
            "another file's, or in milliseconds?"
        )


@lru_cache(maxsize=64)
def _vocoder_frames(audio: Path, modified_at: int) -> Array:
    """Analyse a file once for all the vocoder's parts. `modified_at` keeps the cache fresh."""
    return vocoder.analyse(read_mono(audio, vocoder.SFREQ))


def audio_of(speech: Speech | None) -> Path | None:
    """Return the audio file behind `speech`, if there is one."""
    speech = source_of(speech)
    if isinstance(speech, own.Features):
        speech = speech.speech
    return Path(speech) if is_audio_file(speech) else None


def make_descriptor(
    name: str, heard: Sequence[Speech | None], lexicon: Path | None, vectors: Path | None
) -> Descriptor:
    """Return the named feature, with what it needs from the training speech and the tables.

    Parameters
    ----------
    name : str
        A name that `is_descriptor` accepts.
    heard : sequence of speech or None
        The training speech, which decides what phonemes get a column.
    lexicon, vectors : Path or None
        The user's table of words, and that of semantic vectors.
    """
    if name == OWN:
        sources = [source_of(speech) for speech in heard if speech is not None]
        arrays = [speech for speech in sources if not is_audio_file(speech)]
        width = speech_columns(arrays[0], "The speech").shape[1] if arrays else 1
        return _numbered(name, width)
    if name.startswith(own.FILE_PREFIX):
        files = list(dict.fromkeys(filter(None, map(audio_of, heard))))
        if not files:
            raise InputError(
                f'The feature "{name}" is found beside audio files, and there are none.'
            )
        width = own.check_file(files[0], name)
        for audio in files[1:]:
            own.check_file(audio, name, width)
        return _numbered(name, width)
    if name == "phonemes":
        return Descriptor(name, _common_phonemes(heard))
    if name == "semantic":
        table, keys = annotations.read_lexicon(_required(vectors, name, option="vectors"))
        return Descriptor(name, keys, annotations.vectors(table))
    if name == "word-frequency":
        table, keys = annotations.read_lexicon(_required(lexicon, name, option="lexicon"))
        return Descriptor(name, keys, annotations.rarities(table)[:, None])
    # Without a lexicon, the next two look in the annotations beside each audio file.
    if name == "composition":
        if lexicon is None:
            return Descriptor(name, within_sentences=True)
        table, keys = annotations.read_lexicon(lexicon)
        return Descriptor(name, keys, tags=annotations.lexicon_tags(table), within_sentences=True)
    if name.startswith(WORD_COLUMN_PREFIX) and lexicon is not None:
        table, keys = annotations.read_lexicon(lexicon)
        column = table.column(heading(name.removeprefix(WORD_COLUMN_PREFIX)))
        if column is not None:
            return Descriptor(name, keys, annotations.column_values(table, column)[:, None])
    return Descriptor(name, takes_nearest=name == "pitch")


def _numbered(name: str, width: int) -> Descriptor:
    return Descriptor(name, tuple(str(number) for number in range(1, width + 1)))


def _required(path: Path | None, feature: str, option: str) -> Path:
    if path is None:
        raise InputError(f'The feature "{feature}" needs a table: set {option} to its path.')
    return path


def _common_phonemes(heard: Sequence[Speech | None]) -> tuple[str, ...]:
    """Return the phonemes that are spoken often enough. A file counts once, however often heard."""
    counts: Counter[str] = Counter()
    stretches = filter(None, map(audio_of, heard))
    for audio in dict.fromkeys(split_stretch(stretch)[0] for stretch in stretches):
        counts.update(phone.text for phone in annotations.phones(audio))
    common = sorted(phoneme for phoneme, count in counts.items() if count >= MIN_INSTANCES)
    if counts and not common:
        raise InputError(f"No phoneme is spoken {MIN_INSTANCES} times or more.")
    return tuple(common)
