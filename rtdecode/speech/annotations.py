"""The words and phones of an audio file, and the values of each word.

They come from Praat's NAME.TextGrid, or from a table such as NAME_words.csv.

A TextGrid is in the long or the short text format. Both are one series of numbers and quoted texts.
All else, such as "xmin =", only helps a reader. The series is the header's, and then each tier's:
its class, name, times, count and entries.

It is parsed here because praatio, in the long format, drops a minus sign and refuses a time such as
4.5e-05.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, compress, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode.speech.audio import beside
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.notices import warn
from rtdecode.support.tables import Table, fold_case, has_any_of, heading, read_table, read_text

_TOKEN = re.compile(
    r"""
    "(?P<text>(?:[^"]|"")*)"                                       # a quote within it is doubled
    | (?<![^\s=])(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?!\S)
    | !.*                                                          # a comment
    """,
    re.VERBOSE,
)
Interval = tuple[float, float, str]  # its start and end in seconds, and its label

WORD_HEADINGS = ("word", "words", "token", "spelling")
POS_HEADINGS = ("pos", "part_of_speech", "upos", "tag", "dom_pos_subtlex", "dompos")
_SENTENCE_HEADINGS = ("sentence", "sentences", "sentence_id", "utterance", "utterances")
_PART_HEADINGS = ("stim_file", "file", "audio", "segment", "part", "chapter")
_ENDS_SENTENCE = re.compile(r"[.?!…。\uff1f\uff01]\W*$")  # the last two are of full width
_PHONE_TIERS = ("phones", "phone", "phonemes", "phoneme", "mau")
_MAUS_WORD_TIERS = ("ort", "kan", "kas", "tro", "trl", "tr2", "spk", "pos")
_SILENCE = re.compile(
    r"|#|h#|sil|sp|spn|pau|[<\[{](sil|silence|sl|sp|spn|pau|pause|usb|nib|eps|noise|ns|br)[>\]}]"
    r"|<p:?>",
    re.IGNORECASE,
)

TEXTGRID_SUFFIXES = (".TextGrid", ".textgrid")
N_KEPT = 8  # files that stay parsed
OVERLAP = 0.05  # seconds by which two words may overlap through rounding or coarticulation
MOST_OVERLAPPING = 0.05  # the share of the words that may overlap by more

HIGHEST_LOG_COUNT = 6.33  # in SUBTLEX-US; so it is also the rarity of a word that never occurs
FEWEST_DIMENSIONS = 3  # of semantic vectors
SENTENCE_PAUSE = 0.5  # seconds of silence that end a sentence, where nothing else marks them
ARTICLES = ("the", "a", "an")
# The parts of speech of two words in a row that make a phrase.
PHRASES = {
    ("adjective", "noun"),
    ("adverb", "verb"),
    ("adverb", "adjective"),
    ("verb", "noun"),
    ("preposition", "noun"),
    ("determiner", "noun"),
}
# The beginnings of Universal Dependencies', Penn Treebank and SUBTLEX tags.
_TAG_PREFIXES = {
    "adjective": ("adj", "jj"),
    "adverb": ("adv", "rb"),
    "verb": ("verb", "vb"),
    "noun": ("noun", "nn", "propn", "name"),
    "preposition": ("adp", "prep", "in"),
    "determiner": ("det", "dt", "prp$"),
}
_NAME_HEADINGS = (*WORD_HEADINGS, "name", "item", "stimulus", "file")


def interval_tiers(path: Path) -> list[tuple[str, list[Interval]]]:
    """Return the name and the intervals of each tier that has intervals, and not points."""
    content = read_text(path)
    if not content.strip():
        raise InputError(f'"{path}" is empty.')
    tokens = (match for match in _TOKEN.finditer(content) if match.lastgroup)
    try:
        return list(_tiers(tokens))
    except ValueError as error:
        raise InputError(f'Cannot read "{path}" as a TextGrid: {error}.') from error


def _tiers(tokens: Iterator[re.Match[str]]) -> Iterator[tuple[str, list[Interval]]]:
    def take(kind: str) -> str:
        token = next(tokens, None)
        if token is None:
            raise ValueError("it ends too early")
        if token.lastgroup != kind:
            line = 1 + token.string.count("\n", 0, token.start())
            raise ValueError(f"line {line} should have a {kind}")
        return token[kind].replace('""', '"')

    def times() -> tuple[float, float]:
        return float(take("number")), float(take("number"))

    take("text")  # the file's type
    if take("text") != "TextGrid":
        raise ValueError("it holds something else")
    times()
    for _ in range(int(take("number"))):
        tier_class = take("text")
        name = take("text")
        times()
        n_entries = int(take("number"))
        if tier_class == "IntervalTier":
            yield name, [(*times(), take("text")) for _ in range(n_entries)]
        else:
            for _ in range(n_entries):
                take("number")
                take("text")
    if next(tokens, None) is not None:
        raise ValueError("it has more entries than it says")


class Span(NamedTuple):
    """A word or a phone, with its times in seconds of the audio file."""

    start: float
    stop: float
    text: str
    tag: str = ""  # the part of speech
    sentence: str = ""  # a label that differs from the next sentence's; empty if not marked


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
    """Return the table with a row for each word spoken in `audio`, if there is one.

    That is NAME_words.csv beside it or else, without a TextGrid, its rows of all_words.csv.
    """
    for suffix in (".tsv", ".csv"):
        path = beside(audio, f"_words{suffix}")
        if path.is_file():
            return _without_other_parts(audio, _read_words(path, path.stat().st_mtime_ns))
    if any(beside(audio, suffix).is_file() for suffix in TEXTGRID_SUFFIXES):
        return None
    for suffix in (".tsv", ".csv"):
        path = audio.with_name(f"all_words{suffix}")
        if path.is_file():
            own = _rows_of(audio, _read_words(path, path.stat().st_mtime_ns))
            if own is None:
                raise InputError(
                    f'"{path}" does not say which of its words are in "{audio.name}". To say so, '
                    f"{_advice(audio)}"
                )
            return own
    return None


@lru_cache(maxsize=N_KEPT)
def _read_words(path: Path, modified_at: int) -> Table:
    """Read a table once for all the stretches of its audio. `modified_at` keeps the cache fresh."""
    return read_table(path, has_any_of(WORD_HEADINGS), "the words")


def _restarts(words: Sequence[Span]) -> bool:
    """Return whether the times begin again within a table, so that many words would overlap."""
    goes_back = any(word.start < previous.start for previous, word in pairwise(words))
    overlaps = [word.start < previous.stop - OVERLAP for previous, word in pairwise(sorted(words))]
    return goes_back and sum(overlaps) > MOST_OVERLAPPING * len(words)


def _rows_of(audio: Path, table: Table) -> Table | None:
    """Return the rows of a table of several files' words that name this one, if a column does."""
    name = SpeechNames([beside(audio, "").name])
    columns = [table.column(each) for each in _PART_HEADINGS]
    for column in (column for column in columns if column is not None):
        is_its = {cell: name.find(cell) is not None for cell in set(table.cells(column))}
        own = replace(table, rows=list(compress(table.rows, map(is_its.get, table.cells(column)))))
        if own.rows and not _restarts(_words_in_table(own)):
            return own
    return None


def _without_other_parts(audio: Path, table: Table) -> Table:
    """Return a file's own table or, if it has the words of several parts, those of this one."""
    if not _restarts(_words_in_table(table)):
        return table
    own = _rows_of(audio, table)
    if own is None:
        warn(
            f'The times in "{table.path}" start again, so that many words overlap. If it has the '
            f"words of several files, {_advice(audio)}"
        )
    return own or table


def _advice(audio: Path) -> str:
    return f'give it a column "file" that is "{beside(audio, "").name}" for just those of this one.'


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
    path = _textgrid_beside(audio)
    return _spoken_tiers(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=N_KEPT)
def _spoken_tiers(path: Path, modified_at: int) -> dict[str, list[Span]]:
    """Parse a file once for all the stretches of its audio. `modified_at` keeps the cache fresh."""
    tiers = interval_tiers(path)
    return {heading(name): _spoken_spans(intervals) for name, intervals in tiers}


def _textgrid_beside(audio: Path) -> Path:
    paths = [beside(audio, suffix) for suffix in TEXTGRID_SUFFIXES]
    for path in paths:
        if path.is_file():
            return path
    raise InputError(f'Words and phonemes need "{paths[0]}", and there is no such file.')


def _spoken_spans(intervals: Iterable[Interval]) -> list[Span]:
    """Leave out the pauses, and what lies before the sound's start."""
    spans = [Span(max(start, 0), stop, text.strip()) for start, stop, text in intervals if stop > 0]
    return [span for span in spans if not _SILENCE.fullmatch(span.text)]


def _content_of(tier: str) -> str:
    """Return the part of a tier's name that says what it holds.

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
        warn(
            f'The TextGrid of "{audio}" has the tiers {first_few(quoted(found))}. The first is '
            "used."
        )
    if found:
        return tiers[found[0]]
    raise InputError(
        f'The TextGrid of "{audio}" has no tier "{names[0]}". '
        f"It has {first_few(quoted(tiers), 6) or 'none'}."
    )


def read_lexicon(path: Path) -> tuple[Table, tuple[str, ...]]:
    """Return a table with a row for each word, and those words."""
    table = read_table(path, has_any_of(_NAME_HEADINGS), "the words")
    words = [spelling(cell) for cell in table.cells(table.column(*_NAME_HEADINGS) or 0)]
    if not any(words):
        raise InputError(f'"{path}" has headings but no words.')
    rows_with_word = [row for row, word in zip(table.rows, words, strict=True) if word]
    return replace(table, rows=rows_with_word), tuple(word for word in words if word)


def rarities(table: Table) -> Array:
    """Return each row's word rarity (inverted log frequency): 6.33 − log10(count + 1)."""
    column = table.column("lg10wf", "log10wf", "log_count")
    if column is not None:
        return HIGHEST_LOG_COUNT - column_values(table, column)
    column = table.column("freqcount", "count", "frequency", "freq")
    if column is not None:
        counts = column_values(table, column, is_whole=table.headings[column].endswith("count"))
        return HIGHEST_LOG_COUNT - np.log10(np.maximum(counts, 0) + 1)
    raise InputError(
        f'"{table.path}" has no column Lg10WF, FREQcount or count. It has '
        f"{first_few(table.headings, 8)}."
    )


def column_values(table: Table, column: int, is_whole: bool = False) -> Array:
    """Return a column's numbers, with 0 for an empty cell."""
    return np.array([number or 0.0 for number in table.numbers(column, is_whole)])


def vectors(table: Table) -> Array:
    """Return a table's semantic vectors, as rows × dimensions: every column of numbers."""
    columns = []
    for column, name in enumerate(table.headings):
        has_digits = any(map(str.isdigit, "".join(table.cells(column))))
        if has_digits and name not in _NAME_HEADINGS:
            columns.append(table.numbers(column))
    if len(columns) < FEWEST_DIMENSIONS:
        raise InputError(f'"{table.path}" needs three or more columns of numbers.')
    values = np.array(columns, float).T  # an empty cell becomes NaN
    is_incomplete = np.isnan(values).any(axis=1)
    if is_incomplete.any():
        line = table.line_of(int(is_incomplete.argmax()))
        raise InputError(f'"{table.path}", line {line} lacks a number.')
    return values


def lexicon_tags(table: Table) -> tuple[str, ...]:
    """Return each row's part of speech, or nothing if the table has no such column."""
    column = table.column(*POS_HEADINGS)
    return () if column is None else tuple(table.texts(column))


def composition(words: Sequence[Span], tags: Mapping[str, str]) -> list[float]:
    """Return 1 for a word that completes one of the PHRASES, else 0. Articles are passed over.

    `tags` gives the part of speech of a word that has none of its own.
    """
    values = []
    previous_part = ""
    for word in words:
        part = _part_of_speech(word.tag or tags.get(word.text, ""))
        values.append(1.0 if (previous_part, part) in PHRASES else 0.0)
        if word.text not in ARTICLES:
            previous_part = part
    return values


def split_into_sentences(words: Sequence[Span]) -> list[list[Span]]:
    """Group the words by their `sentence` or, if an aligner has left none, by the pauses."""
    are_marked = any(word.sentence for word in words)
    sentences = [list(words[:1])]
    for previous, word in pairwise(words):
        if are_marked:
            is_new = word.sentence != previous.sentence
        else:
            is_new = word.start - previous.stop >= SENTENCE_PAUSE
        if is_new:
            sentences.append([])
        sentences[-1].append(word)
    return sentences


def _part_of_speech(tag: str) -> str:
    """Return what a tag stands for, or an empty text if it is no part of any phrase."""
    tag = tag.casefold()
    if tag.startswith("int"):  # an interjection, not Penn's IN
        return ""
    for part, prefixes in _TAG_PREFIXES.items():
        if tag.startswith(prefixes):
            return part
    return ""
