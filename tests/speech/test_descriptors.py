import numpy as np
import pytest
import soundfile
from praatio import textgrid

import rtdecode as rd
from helpers import SFREQ, decisions, toy_brain
from rtdecode.speech import annotations, spectrogram, vocoder
from rtdecode.speech.audio import read_mono
from rtdecode.speech.columns import feature_columns
from rtdecode.speech.descriptors import Descriptor, make_descriptor
from rtdecode.speech.envelope import HeardEnvelope, envelope_of
from rtdecode_sim import sentences

TIMES = np.arange(32_000) / 16_000
# Each word, its part of speech, and 1 if it completes a phrase.
SENTENCE = [
    ("The", "DT", 0), ("old", "JJ", 0), ("farmer", "NN", 1), ("quickly", "ADV", 0),
    ("fed", "VERB", 1), ("a", "DET", 0), ("goat", "NOUN", 1), ("null", "INTJ", 0), ("hay", "NN", 0),
]  # fmt: skip


def audio(path, sound):
    soundfile.write(path, sound, 16_000)
    return path


def values(path, name, lexicon=None):
    """Return a feature in the middle of each word."""
    descriptor = make_descriptor(name, [path], lexicon, None)
    return feature_columns(path, [descriptor], 100, 100, "")[10:180:20, 1].tolist()


@pytest.fixture
def spoken(tmp_path):
    grid = textgrid.Textgrid()
    for name, column in [("words", 0), ("POS", 1)]:
        entries = [(n / 5, (n + 1) / 5, word[column]) for n, word in enumerate(SENTENCE)]
        grid.addTier(textgrid.IntervalTier(name, entries, 0, 2))
    grid.save(str(tmp_path / "a.TextGrid"), "long_textgrid", True)
    return audio(tmp_path / "a.wav", 0.1 * np.sin(3000 * TIMES))


@pytest.mark.parametrize("hertz", [250, 1000, 6000])
def test_a_tone_shows_in_its_band_and_not_before_it_sounds(tmp_path, hertz):
    path = audio(tmp_path / "a.wav", 0.3 * np.sin(2 * np.pi * hertz * TIMES) * (TIMES > 1))
    bands = spectrogram.auditory_spectrogram(path)
    spectrum = spectrogram.frequency_spectrum(path)
    assert bands.shape == (200, 128)
    assert bands[:101].max() < 1e-9
    assert bands[104].mean() > 0.5
    for values in (bands[150], spectrum):
        assert spectrogram.CENTRES[values.argmax()] == pytest.approx(hertz, rel=0.04)


@pytest.mark.parametrize(("rate", "scale"), [(3, 1), (9, 0.5), (3, 2)])
def test_a_ripple_shows_at_its_rate_and_scale(tmp_path, rate, scale):
    octaves = np.linspace(0, 5.3, 300)[:, None]
    tones = np.sin(
        2 * np.pi * 180 * 2**octaves * TIMES + np.random.default_rng(0).uniform(0, 7, (300, 1))
    )
    ripple = 1 + np.sin(2 * np.pi * (rate * TIMES + scale * octaves))
    powers = spectrogram.modulation_spectrum(audio(tmp_path / "a.wav", (tones * ripple).mean(0)))
    row, column = np.unravel_index(powers[..., 20:-20].mean(axis=2).argmax(), (4, 4))
    assert spectrogram.SCALES[row] == scale
    assert spectrogram.RATES[column] == rate


@pytest.mark.filterwarnings("ignore:The lexicon lacks most")
def test_composition_frequency_and_columns(spoken, tmp_path):
    assert values(spoken, "composition") == [mark for *_, mark in SENTENCE]
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text("Word\tFREQcount\tSize\nthe\t999999\t1\nNull\t9\t2,5\n")
    assert values(spoken, "word-frequency", lexicon) == pytest.approx(
        [0.33, *[6.33] * 6, 5.33, 6.33]
    )
    assert values(spoken, "word:size", lexicon) == [1, *[0] * 6, 2.5, 0]
    (tmp_path / "a_words.csv").write_text("Word;Onset;Duration;Surprisal\nold;0,2;0,2;7,5\n")
    assert values(spoken, "word:Surprisal") == [0, 7.5, *[0] * 7]


@pytest.mark.parametrize(
    "count", ["9,999", "9.999", "9 999", "9999.000", "9,999.0", "9.999E+03", "9,999E+03"]
)
def test_a_count_is_read_however_a_spreadsheet_writes_it(spoken, tmp_path, count):
    rows = "".join(f"{word}\t{count}\n" for word, *_ in SENTENCE)
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text(f"Word\tFREQcount\n{rows}")
    assert values(spoken, "word-frequency", lexicon) == pytest.approx([2.33] * len(SENTENCE))


def test_features_keep_in_step_with_speech_that_was_heard_late(spoken):
    heard = HeardEnvelope(envelope_of(spoken, 100, 100, ""), spoken, 0.2 + np.arange(3))
    columns = feature_columns(heard, [make_descriptor("composition", [], None, None)], 100, 100, "")
    assert columns[30:200:20, 1].tolist() == [mark for *_, mark in SENTENCE]


@pytest.mark.parametrize(
    ("name", "grid", "cause"),
    [
        ("phonemes", None, 'no tier "phones". It has "words", "pos"'),
        ("word-frequency", None, "set lexicon"),
        ("word:size", None, 'has a column "size"'),
        ("word-onsets", "no grid", "as a TextGrid"),
        ("word-onsets", " ", "is empty"),
    ],
)
def test_what_is_lacking_is_named(spoken, name, grid, cause):
    if grid:
        spoken.with_suffix(".TextGrid").write_text(grid)
    with pytest.raises(rd.InputError, match=cause):
        values(spoken, name)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["matched", "cca", "trf", "kernel", "boosting"])
def test_lagged_methods_take_spectrogram_and_phonemes(public_data, method, tmp_path):
    paths = sorted((public_data / "speech").glob("*.wav"))
    brains = [
        toy_brain(envelope_of(path, SFREQ, SFREQ, ""), n, 2) for n, path in enumerate(paths[:14])
    ]
    trials = [
        rd.Trial(brain, path, SFREQ) for brain, path in zip(brains[2:], paths[2:], strict=False)
    ]
    features = ["phonemes", "auditory-envelope" if method == "boosting" else "spectrogram"]
    rd.train(trials, method, features=features, rate=32).save(tmp_path / "m.rtd")
    model = rd.load_model(tmp_path / "m.rtd")
    offered = {path.stem: path for path in paths[:5]}
    assert "AH" in model.descriptors[0].keys
    assert "ZH" not in model.descriptors[0].keys
    assert decisions(model, offered, brains[0], window=10)[-1].best == paths[0].stem
    with pytest.raises(rd.InputError, match="needs an audio file"):
        rd.Decoder(model, {"a": np.ones(99)})


def test_annotations_that_cannot_be_the_sounds_are_noticed(spoken, tmp_path):
    lexicon = tmp_path / "lexicon.csv"
    lexicon.write_text("word,count\nHund,5\n")
    with pytest.warns(UserWarning, match="lacks most of the words"):
        values(spoken, "word-frequency", lexicon)
    (tmp_path / "a_words.csv").write_text("word,onset,offset\nold,200,400\n")
    with pytest.raises(rd.InputError, match="in milliseconds"):
        values(spoken, "word-onsets")


def test_the_tiers_of_webmaus_give_written_words_and_phones(spoken):
    tiers = {
        "ORT-MAU": [(0.2, 0.6, "so"), (1.0, 1.4, "an")],
        "KAN-MAU": [(0.2, 0.6, "s @U"), (1.0, 1.4, "{ n")],
        "MAU": [(0.0, 0.2, "<p:>"), (0.2, 0.4, "s"), (0.4, 0.6, "@U"), (1.0, 1.4, "n")],
    }
    grid = textgrid.Textgrid()
    for name, entries in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, entries, 0, 2))
    grid.save(str(spoken.with_suffix(".TextGrid")), "long_textgrid", True)
    assert [word.text for word in annotations.words(spoken)] == ["so", "an"]
    assert [phone.text for phone in annotations.phones(spoken)] == ["s", "@U", "n"]


@pytest.mark.parametrize(
    ("slept", "gap", "numbers"),
    [("slept.”", 0, ",,,"), ("slept", 0, "1,1,2,2"), ("slept", 0.6, ",,,")],
    ids=["a full stop", "a column", "a pause"],
)
def test_a_phrase_does_not_cross_into_the_next_sentence(spoken, slept, gap, numbers):
    spoken_words = [("soundly", "ADV"), (slept, "VERB"), ("Goats", "NOUN"), ("ran", "VERB")]
    onsets = [0, 0.2, 0.4 + gap, 0.6 + gap]
    rows = [f"word,pos,onset,duration,{'sentence' if '1' in numbers else 'remark'}"]
    for (word, tag), onset, number in zip(spoken_words, onsets, numbers.split(","), strict=True):
        rows.append(f"{word},{tag},{onset},0.2,{number}")
    spoken.with_name("a_words.csv").write_text("\n".join(rows), encoding="utf-8")
    middles = [round(100 * onset) + 10 for onset in onsets]
    new = make_descriptor("composition", [], None, None)
    assert new.of(spoken, 100, 200)[middles, 0].tolist() == [0, 1, 0, 0]
    as_stored_in_version_1 = Descriptor("composition")
    assert as_stored_in_version_1.of(spoken, 100, 200)[middles, 0].tolist() == [0, 1, 1, 0]


def test_a_textgrids_tier_of_sentences_ends_phrases(spoken):
    path = str(spoken.with_suffix(".TextGrid"))
    grid = textgrid.openTextgrid(path, False)
    grid.addTier(textgrid.IntervalTier("sentences", [(0, 0.4, "same"), (0.4, 2, "same")], 0, 2))
    grid.save(path, "long_textgrid", True)
    assert values(spoken, "composition") == [0, 0, 0, 0, 1, 0, 1, 0, 0]


def test_the_pitch_is_unvoiced_or_a_pitch_and_nothing_between():
    path = next(iter(sentences().values()))
    pitch = make_descriptor("pitch", [], None, None).of(path, 32.0, 80)[:, 0]
    frames = vocoder.analyse(read_mono(path, vocoder.SFREQ))[:, 0].astype(np.float32)
    assert np.isin(pitch, frames).all()
    assert 0.1 < np.mean(pitch == 0) < 0.9
    assert Descriptor("pitch").of(path, 32.0, 80).min() < 0  # as models of version 1 learned it
