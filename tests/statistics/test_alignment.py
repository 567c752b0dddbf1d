"""Where speech lies in the signal's time, against worked cases and NumPy."""

import math

import numpy as np
import pytest

from helpers import speech
from rtdecode.decoding.onset import Delayed, Steady
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import Marker
from rtdecode.speech.stimuli import read_stimuli
from rtdecode.stream.timeline import Timeline
from rtdecode.sync.follower import Follower, Templates, best_match
from rtdecode.sync.marker_parser import MarkerParser
from rtdecode.sync.marker_tally import MarkerTally
from rtdecode.sync.onsets import Cut, OnsetTracker
from rtdecode.sync.timing import Clocked

RATE = 64
STORIES = [speech(40, seed, RATE) for seed in (1, 2, 3)]
FIRST_STAMP = 500.0


def timeline_at(true_rate=100.0):
    """Return 60 s of a stream that declares 100 Hz."""
    timeline = Timeline(100.0, "the stream")
    for start in range(0, 6000, 50):
        stamps = FIRST_STAMP + np.arange(start, start + 50) / true_rate
        list(timeline.take(np.zeros((50, 1)), stamps))
    return timeline


@pytest.fixture(scope="module")
def timeline():
    return timeline_at()


def test_a_delay_is_in_the_speechs_seconds():
    class Fast:
        def locate(self, time):
            return 2 + 1.5 * time, 1.5

    assert Steady(2.0).locate(3.0) == (5.0, 1.0)
    assert Delayed(Fast(), 0.2).locate(4.0) == pytest.approx((8.3, 1.5))


@pytest.mark.parametrize("true_rate", [100.0, 101.0])
def test_speech_keeps_time_with_the_stamps_and_not_with_the_declared_rate(true_rate):
    clock = timeline_at(true_rate).clock
    by_stamp = Clocked(clock, 100.0, FIRST_STAMP + 20)
    by_sample = Clocked.at_sample(clock, 100.0, 20 * true_rate)
    ratio = true_rate / 100
    for time in (0.0, 5.0, 12.0, 30.0):
        assert by_stamp.locate(time) == pytest.approx(((20 + time) * ratio, ratio), abs=2e-3)
        assert by_sample.locate(time) == pytest.approx(((20 + time) * ratio, ratio), abs=2e-3)


def test_a_clock_that_cannot_be_right_is_not_followed():
    at = Clocked.at_sample(timeline_at(120.0).clock, 100.0, 2400)
    at.pause(at.stamp + 1, 0.5)
    assert at.locate(10.0) == pytest.approx((34.5, 1.0))


def test_each_pause_moves_only_the_speech_after_it(timeline):
    at = Clocked(timeline.clock, 100.0, FIRST_STAMP + 10)
    at.pause(FIRST_STAMP + 12, 0.5)  # at 2 s of the speech
    at.pause(FIRST_STAMP + 15.5, 0.25)  # at 5 s
    located = [at.locate(time)[0] for time in (1.9, 2.0, 4.9, 5.1)]
    assert located == pytest.approx([11.9, 12.5, 15.4, 15.85])


class Marked:
    """An OnsetTracker for "a" of 4 s and "b" of 6 s, which is given markers by their times."""

    def __init__(self, timeline, table=None, microphones=(), **options):
        offered = None if microphones else {"a": np.ones(400), "b": np.ones(600)}
        stimuli = read_stimuli(offered, table, microphones)
        parser = MarkerParser(OnsetOptions(**options), stimuli)
        self.events = []
        self.warnings = []
        self.tally = MarkerTally(parser, "the stream", self.warnings.append, True)
        durations = {"a": 4.0, "b": 6.0}
        self.tracker = OnsetTracker(timeline, parser, self.tally, durations, self.events.append)
        self._clock = timeline.clock

    def at(self, time):
        return Clocked(self._clock, 100.0, FIRST_STAMP + time)

    def __call__(self, text, time):
        return list(self.tracker.take(Marker(text, FIRST_STAMP + time), self.at(time)))


def test_a_marker_that_names_speech_is_its_onset_after_the_stated_delay(timeline):
    mark = Marked(timeline, onset_delay=0.25)
    (onset,) = mark("b", 3.0)
    assert onset.alignment.locate(1.0) == pytest.approx((4.25, 1.0))
    assert (onset.heard, onset.marker, onset.talkers) == ("b", "b", ())
    assert not onset.names_other_speech
    assert [(event.text, event.signal_time) for event in mark.events] == [("b", 3.0)]
    assert mark("button", 4.0) == []
    assert (mark.tally.n_markers, mark.tally.n_onsets) == (2, 1)


def test_an_onset_without_a_marker_has_no_name_and_no_delay(timeline):
    mark = Marked(timeline, onset_delay=0.25)
    (onset,) = mark.tracker.unmarked_onset(mark.at(3.0))
    assert (onset.heard, onset.alignment.locate(0.0)[0]) == (None, pytest.approx(3.0))
    assert list(mark.tracker.unmarked_onset(mark.at(3.01))) == []


def test_onsets_within_50_ms_are_one_and_an_earlier_one_is_refused(timeline):
    mark = Marked(timeline)
    counts = [len(mark("a", time)) for time in (10.0, 10.04, 9.96, 10.06, 10.01, 5.0)]
    assert counts == [1, 0, 0, 1, 0, 0]
    assert [event.event for event in mark.events].count("warning") == 1
    assert sorted(sum(texts.values()) for texts in mark.tally.unused.values()) == [1, 3]


def test_a_name_holds_for_the_next_onset_alone_and_must_come_before_it(timeline):
    mark = Marked(timeline, onset="go", named_before=True)
    assert mark("a", 1.0) == []
    assert [mark("go", time)[0].heard for time in (2.0, 10.0)] == ["a", None]
    mark("b", 10.5)  # it seems to name the onset before it
    assert len(mark.warnings) == 1
    assert mark("go", 20.0)[0].heard is None
    mark("b", 21.5)
    assert mark("go", 30.0)[0].heard == "b"


def test_an_onset_may_name_speech_that_is_no_candidate(timeline):
    mark = Marked(timeline, onset="go")
    onsets = [mark(text, time)[0] for text, time in [("go/a", 1), ("go/z", 10), ("go", 20)]]
    assert [onset.heard for onset in onsets] == ["a", None, None]
    assert [onset.names_other_speech for onset in onsets] == [False, True, False]
    assert onsets[1].marker == "go/z"


@pytest.mark.parametrize(("time", "n_warnings"), [(-1.5, 1), (-0.5, 0)])
def test_an_onset_well_before_the_signal_is_warned_of(timeline, time, n_warnings):
    mark = Marked(timeline)
    assert len(mark("a", time)) == 1
    assert len(mark.warnings) == n_warnings


@pytest.mark.parametrize(
    ("name", "time", "n_cuts", "n_warnings"),
    [("a", 10.02, 0, 0), ("a", 13.9, 1, 1), ("a", 13.98, 1, 0), ("a", 15, 1, 0), ("b", 15, 1, 1)],
)
def test_a_cut_ends_a_trial_and_is_warned_of_within_its_speech(
    timeline, name, time, n_cuts, n_warnings
):
    mark = Marked(timeline)
    assert mark("EDGE boundary", 0.0) == []
    mark(name, 10.0)
    assert mark("EDGE boundary", time) == n_cuts * [Cut(pytest.approx(time))]
    assert len(mark.warnings) == n_warnings


def test_an_underrun_delays_the_rest_of_the_speech_and_a_long_one_ends_it(timeline):
    mark = Marked(timeline)
    assert mark("rtdecode/underrun/0.5", 1.0) == []
    (onset,) = mark("a", 10.0)
    assert mark("rtdecode/underrun/0.5", 12.0) == []
    assert [onset.alignment.locate(time)[0] for time in (1, 3)] == pytest.approx([11, 13.5])
    assert [event.duration for event in mark.events if event.event == "underrun"] == [0.5]
    mark("EDGE boundary", 14.3)
    assert len(mark.warnings) == 1  # the speech now lasts until 14.5 s
    mark("b", 20.0)
    assert mark("rtdecode/underrun/30", 21.0) == [Cut(pytest.approx(21.0))]


def test_a_tables_marker_gives_its_talkers_sides_and_conditions(timeline, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,attended,ear,snr\n7,a,no,left,3\n7,b,yes,right,3\n")
    (onset,) = Marked(timeline, table)("S  7", 1.0)
    assert (onset.heard, onset.talkers, onset.marker) == ("b", ("a", "b"), "7")
    assert (dict(onset.ears), onset.metadata["snr"]) == ({"a": "left", "b": "right"}, 3)


def test_a_cue_among_live_talkers_awaits_no_onset_and_their_end_is_a_cut(timeline, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,attended\n1,m,yes\n1,n,no\n2,m,no\n2,n,yes\n")
    mark = Marked(timeline, table, microphones=("m", "n"), onset="go")
    assert mark("1", 1.0) == []
    onsets = [*mark("go", 2.0), *mark("2", 5.0), *mark("go", 9.0)]
    assert [(onset.heard, onset.is_live) for onset in onsets] == [(name, True) for name in "mnn"]
    assert onsets[1].alignment.locate(0.0)[0] == pytest.approx(5.0)
    assert mark("rtdecode/end", 12.0) == [Cut(pytest.approx(12.0))]


def test_steered_gains_are_an_event_by_talker(timeline):
    mark = Marked(timeline)
    mark("rtdecode/gains/1,0.25", 1.0)
    mark("a", 2.0)
    mark("rtdecode/gains/0.5", 3.0)
    gains = [(event.signal_time, event.gains) for event in mark.events if event.event == "gains"]
    assert gains == [(1.0, {"1": 1.0, "2": 0.25}), (3.0, {"a": 0.5})]


def test_a_match_is_the_peak_of_pearsons_r_refined_by_a_parabola():
    templates = Templates(STORIES, [None] * 3, RATE).templates([0, 1, 2], [300] * 3, 192)
    heard = np.interp(np.arange(280, 530) - 0.3, np.arange(len(STORIES[1])), STORIES[1])
    sound = np.column_stack([STORIES[0][:250], heard])
    r = [np.corrcoef(np.sqrt(heard[n : n + 192]), templates[0, 1])[0, 1] for n in range(59)]
    peak = int(np.argmax(r))
    a, b, _ = np.polyfit([-1, 0, 1], r[peak - 1 : peak + 2], 2)
    match = best_match(templates, sound)
    assert match == pytest.approx((1, peak - b / (2 * a), max(r)), abs=1e-3)
    assert match.shift == pytest.approx(20.3, abs=0.1)
    assert best_match(templates[:, 1:2], sound[20:214, 1:]).correlation == 0  # it peaks outside


def test_a_template_is_compressed_and_silent_after_the_speech():
    known = Templates([np.r_[np.zeros(10), 4.0, 9.0]], [np.full(12, 0.25)], RATE)
    assert known.templates([0], [10], 3).tolist() == [[[2, 3, 0]], [[0.5, 0.5, 0]]]
    assert (known.openings, known.durations) == ([6], [12 / RATE])


class Played:
    """An audio channel on which speech time t of a story is heard at `when(t)`."""

    def __init__(self, story, when):
        self._story = story
        self._heard_at = when(np.arange(len(story)) / RATE)

    def read(self, start, stop):
        times = np.arange(start, stop) / RATE
        return np.interp(times, self._heard_at, self._story, 0, 0)[:, None]


def followed(when, until, story=STORIES[2], base=None):
    """Return a follower that has searched up to a speech time, and the times that had news."""
    known = Templates(STORIES, [None] * 3, RATE)
    follower = Follower(base or Steady(5.0), 0.0, known, Played(story, when), latency=0.1)
    news = []
    while follower.next_search <= until:
        time = follower.next_search
        news += [time] * follower.search()
    return follower, news


def test_a_delay_and_its_drift_are_a_ridge_regression_on_the_measurements():
    follower, news = followed(lambda t: 5.2 + 1.0004 * t, until=30)
    assert (follower.heard, news) == (2, [1.5])
    assert follower.strength > 0.95
    times, delays = np.array(follower.measurements).T
    assert times[:4].tolist() == [0.75, 1.25, 2.0, 3.0]  # the middles of the templates
    assert delays == pytest.approx(0.2 + 0.0004 * times, abs=0.002)
    design = np.column_stack([np.ones(len(times)), times])
    intercept, drift = np.linalg.solve(design.T @ design + np.diag([0, 16]), design.T @ delays)
    assert follower.drift == pytest.approx(drift)
    assert follower.delay == pytest.approx(intercept + 30.5 * drift)
    assert follower.locate(35.0) == pytest.approx((40 + intercept + 35 * drift, 1 + drift))


def test_a_delay_is_measured_against_the_bases_own_clock():
    class Fast:
        def locate(self, time):
            return 5 + 1.004 * time, 1.004

    follower, _ = followed(lambda t: 5.1 + 1.004 * t, until=20, base=Fast())
    assert np.mean([delay for _, delay in follower.measurements]) == pytest.approx(0.1, abs=0.002)


def test_a_fit_applies_only_once_its_sound_has_come():
    follower, _ = followed(lambda t: 5.2 + t, until=1.5)
    valid_from = 1.5 + 0.5 + 0.1 + 0.25  # the template's end, the radius, the latency, the settling
    assert follower.locate(valid_from - 0.01)[0] == pytest.approx(5 + valid_from - 0.01)
    assert follower.locate(valid_from + 0.01)[0] == pytest.approx(5.21 + valid_from, abs=0.003)
    assert [follower.is_due(now) for now in (8.29, 8.31)] == [False, True]
    follower.backdate()
    assert follower.locate(0.0)[0] == pytest.approx(5.2, abs=0.003)
    follower.give_up()
    assert [follower.locate(t)[0] for t in (2.59, 2.61)] == pytest.approx([7.79, 7.61], abs=0.003)
    assert (follower.delay, follower.next_search) == (0, math.inf)


@pytest.mark.parametrize("pause", [0.1, 3.0])
def test_a_jump_is_believed_once_it_is_seen_twice(pause):
    follower, news = followed(lambda t: 5.2 + t + pause * (t >= 12), until=25)
    assert len(news) == 2
    assert 13.5 <= news[1] <= 16.5 + pause
    assert follower.delay == pytest.approx(0.2 + pause, abs=0.004)
    assert abs(follower.drift) < 2e-4
    assert followed(lambda t: 5.2 + t + pause * (t >= 12), news[1])[0].jump == pytest.approx(
        pause, abs=0.012
    )


def test_the_drift_is_kept_through_a_jump():
    follower, _ = followed(lambda t: 5.2 + 1.001 * t + 0.1 * (t >= 25), until=29.5)
    assert follower.drift == pytest.approx(0.001, abs=2e-4)
    assert follower.delay == pytest.approx(0.33, abs=0.005)


def test_speech_that_was_found_is_followed_at_a_correlation_too_low_to_find_it():
    masked = STORIES[2] + 1.2 * speech(40, 9, RATE)
    story = np.r_[STORIES[2][: 6 * RATE], masked[6 * RATE :]]
    follower, _ = followed(lambda t: 5.2 + t, until=8.5, story=story)
    newcomer, _ = followed(lambda t: 5.2 + t, until=0, story=story)
    strengths = []
    while follower.next_search < 30:
        newcomer.next_search, newcomer.heard = follower.next_search, None
        follower.measurements.clear()
        follower.search()
        newcomer.search()
        if 0.6 <= follower.strength < 0.75:
            strengths.append(follower.strength)
            assert (len(follower.measurements), newcomer.heard) == (1, None)
    assert len(strengths) >= 3


def test_other_speech_is_not_found():
    follower, news = followed(lambda t: 5.2 + t, until=10, story=speech(40, 9, RATE))
    assert (follower.heard, news, follower.locate(9.0)) == (None, [], (14.0, 1.0))
