import numpy as np
import pytest

from rtdecode.playback.cards import BlockTiming, UnderrunMeter

# In milliseconds: how far PulseAudio's times were from the truth in the blocks after a stall.
TRANSIENT = np.array([40, 21, -19, -19]) / 1000


@pytest.mark.parametrize(("stall", "is_flagged"), [(0.75, True), (0.07, False), (0.0, True)])
def test_an_underrun_is_as_long_as_the_sound_is_delayed(stall, is_flagged):
    starts = 960 * np.arange(200)
    true = 100 + starts / 48_000 + stall * (np.arange(200) >= 80)
    reported = true.copy()
    reported[80:84] += TRANSIENT
    meter = UnderrunMeter(48_000, first_heeded=0)
    blocks = []
    for number, start in enumerate(starts):
        ran_dry = is_flagged and number == 80
        blocks += meter.take(BlockTiming(start, 960, reported[number], ran_dry))
    assert [block.stamp for block in blocks] == pytest.approx(true, abs=1e-6)
    underruns = {n: block.underrun for n, block in enumerate(blocks) if block.underrun is not None}
    assert underruns == {80: pytest.approx(stall, abs=1e-6)}
