"""The words and phones of an audio file, from NAME.TextGrid or NAME_words.csv beside it."""

import re
import warnings
from collections.abc import Iterable, Mapping
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from rtdecode.speech.audio import beside
from rtdecode.speech.textgrid import Interval, interval_tiers
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.tables import Table, fold_case, has_any_of, heading, read_table

WORD_HEADINGS = ("word", "words", "token", "spelling")
POS_HEADINGS = ("pos", "part_of_speech", "upos", "tag", "dom_pos_subtlex", "dompos")
_SENTENCE_HEADINGS = ("sentence", "sentences", "sentence_id", "utterance", "utterances")
_ENDS_SENTENCE = re.compile(r"[.?!…。\uff1f\uff01]\W*$")  # the last two are of full width
_PHONE_TIERS = ("phones", "phone", "phonemes", "phoneme", "mau")
_MAUS_WORD_TIERS = ("ort", "kan", "kas", "tro", "trl", "tr2", "spk", "pos")
_SILENCE = re.compile(
    r"|#|h#|sil|sp|spn|pau|[<\[{](sil|silence|sl|sp|spn|pau|pause|usb|nib|eps|noise|ns|br)[>\]}]"
    r"|<p:?>",
    re.IGNORECASE,
)


class Span(NamedTuple):
    """A word or a phone, with its times in seconds of the audio file."""

    start: float
    stop: float
    text: str
    tag: str = ""  # the part of speech
    sentence: str = ""  # any name for it that the next one lacks; empty if it is not marked


def spelling(word: str) -> str:
    """Return a word without case, and without the punctuation around it."""
    return re.sub(r"^\W+|\W+$", "", fold_case(word).replace("’", "'"))


def phones(audio: Path) -> list[Span]:
    """Return the phones, without ARPAbet's stress digits."""
    spans = _find_tier(audio, _read_tiers(audio), _PHONE_TIERS)
    return [span._replace(text=span.text.rstrip("012") or span.text) for span in spans]


def words(audio: Path) -> list[Span]:
    """Return the words, from the table beside `audio` or else from its TextGrid."""
    table = word_table(audio)
    if table is not None:
        return _words_in_table(table)
    tiers = _read_tiers(audio)
    tags = next((tiers[name] for name in POS_HEADINGS if name in tiers), [])
    spans = _find_tier(audio, tiers, (*WORD_HEADINGS, "ort"))
    tier = next((tiers[name] for name in _SENTENCE_HEADINGS if name in tiers), None)
    if tier is None:
        sentences = _sentences_by_punctuation([word.text for word in spans])
    else:
        numbered = [span._replace(text=str(number)) for number, span in enumerate(tier)]
        sentences = [_text_during(word, numbered) for word in spans]
    return [
        Span(word.start, word.stop, spelling(word.text), _text_during(word, tags), sentence)
        for word, sentence in zip(spans, sentences, strict=True)
    ]


def _text_during(word: Span, tier: list[Span]) -> str:
    middle = (word.start + word.stop) / 2
    return next((span.text for span in tier if span.start <= middle < span.stop), "")


def _sentences_by_punctuation(texts: list[str]) -> list[str]:
    """Return each word's sentence as a number, or nothing if no full stop lies among them."""
    is_last = [bool(_ENDS_SENTENCE.search(text)) for text in texts]
    if not any(is_last[:-1]):
        return [""] * len(texts)
    return [str(number) for number in accumulate(is_last[:-1], initial=0)]


def word_table(audio: Path) -> Table | None:
    """Return the table beside `audio` that has a row for each word spoken, if there is one."""
    for suffix in (".tsv", ".csv"):
        path = beside(audio, f"_words{suffix}")
        if path.is_file():
            return read_table(path, has_any_of(WORD_HEADINGS), "the words")
    return None


def _words_in_table(table: Table) -> list[Span]:
    start_column = table.column("onset", "onset_s", "start", "start_s")
    stop_column = table.column("offset", "offset_s", "end", "end_s")
    gives_durations = stop_column is None
    if gives_durations:
        stop_column = table.column("duration")
    if start_column is None or stop_column is None or not table.rows:
        raise InputError(f'"{table.path}" needs rows, each with onset, and offset or duration.')
    starts = table.numbers(start_column)
    stops = table.numbers(stop_column)
    texts = table.cells(table.column(*WORD_HEADINGS) or 0)
    tag_column = table.column(*POS_HEADINGS)
    tags = [""] * len(texts) if tag_column is None else table.texts(tag_column)
    sentence_column = table.column(*_SENTENCE_HEADINGS)
    if sentence_column is None:
        sentences = _sentences_by_punctuation(texts)
    else:
        sentences = table.texts(sentence_column)

    spans = []
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if gives_durations and start is not None and stop is not None:
            stop += start
        if start is None or stop is None or stop < start:
            raise InputError(
                f'"{table.path}", line {table.line_of(row)}: a time is missing, or the word '
                "ends before it begins."
            )
        spans.append(Span(start, stop, spelling(texts[row]), tags[row], sentences[row]))
    return spans


def _read_tiers(audio: Path) -> dict[str, list[Span]]:
    """Return the interval tiers of the TextGrid beside `audio` by name, without their silences."""
    tiers = interval_tiers(_textgrid_beside(audio))
    return {heading(name): _spoken_spans(intervals) for name, intervals in tiers}


def _textgrid_beside(audio: Path) -> Path:
    paths = [beside(audio, suffix) for suffix in (".TextGrid", ".textgrid")]
    for path in paths:
        if path.is_file():
            return path
    raise InputError(f'Words and phonemes need "{paths[0]}", and there is no such file.')


def _spoken_spans(intervals: Iterable[Interval]) -> list[Span]:
    """Leave out the pauses, and what lies before the sound's start."""
    spans = [Span(max(start, 0), stop, text.strip()) for start, stop, text in intervals if stop > 0]
    return [span for span in spans if not _SILENCE.fullmatch(span.text)]


def _content_of(tier: str) -> str:
    """Return the part of a tier's name that tells what it holds.

    Most aligners put the speaker first. WebMAUS ends with its own name: ORT-MAU holds the words
    as they are written, KAN-MAU as a dictionary pronounces them, and MAU alone the phones.
    """
    parts = tier.split("_")
    if len(parts) > 1 and parts[-1] == "mau" and parts[-2] in _MAUS_WORD_TIERS:
        return parts[-2]
    return parts[-1]


def _find_tier(audio: Path, tiers: Mapping[str, list[Span]], names: tuple[str, ...]) -> list[Span]:
    """Return the first tier whose content goes by one of `names`."""
    found = [name for name in tiers if _content_of(name) in names]
    if len(found) > 1:
        warnings.warn(
            f'The TextGrid of "{audio}" has the tiers {first_few(quoted(found))}. The first is '
            "used.",
            stacklevel=2,
        )
    if found:
        return tiers[found[0]]
    raise InputError(
        f'The TextGrid of "{audio}" has no tier "{names[0]}". '
        f"It has {first_few(quoted(tiers), 6) or 'none'}."
    )
