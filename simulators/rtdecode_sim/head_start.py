"""Run as a script, fills numba's cache with the compiled loops that the demo needs last."""

import numpy as np

from rtdecode.decoding.decoder import Decoder
from rtdecode.decoding.trials.window import SlidingWindow
from rtdecode.dsp.gate import Gate
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.calibration import Calibration
from rtdecode.models.model import Model
from rtdecode.models.rules import Likelihood
from rtdecode.stream.timeline import Timeline


def main() -> None:
    ones = np.ones((64, 1), np.float32)
    unchanged = Lagged(np.ones((1, 1, 1)))
    rule = Likelihood(np.ones(1))
    run_stages([unchanged, Gate(1.0, 0.5)], ones)
    SlidingWindow(rule, 1, 64.0, 1.0, 1.0).step(ones, ones[:, 0], ones[..., None])
    list(Timeline(64.0, "").take(ones, np.arange(64) / 64))
    model = Model(
        method="",
        sfreq=64.0,
        n_channels=1,
        ch_names=None,
        rate=64.0,
        brain=(unchanged,),
        speech=(unchanged,),
        lag=0,
        rule=rule,
        calibration=Calibration(1.0, 0.0, 0.0),
    )
    Decoder(model, {"": np.arange(64)}).push(ones)


if __name__ == "__main__":
    main()
