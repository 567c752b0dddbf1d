"""Count each hot loop's arithmetic instructions on whole vectors and on single values (x86)."""

import os
import re
import tempfile

os.environ["NUMBA_CACHE_DIR"] = (cache := tempfile.TemporaryDirectory()).name  # compile afresh

import numpy as np

import rtdecode as rd
from rtdecode.decoding import delay_model
from rtdecode.decoding.position_filter import revise
from rtdecode.dsp import bad_channels, correlator, fir, iir, jit, resample, scaling
from rtdecode.models import probabilities, running_sums
from rtdecode.papers.brodbeck import boosting

HOT_LOOPS = [
    resample._resample,
    bad_channels._detection,
    iir._bandpass,
    scaling._scale,
    fir._fir,
    running_sums.likelihood,
    running_sums.correlate,
    probabilities.posterior,
    correlator._multiply,
    jit.exponentiate,
    revise,
    delay_model._predict,
    delay_model._weigh,
    delay_model._revise,
    boosting._l1_change,
    boosting._take_step,
]


def main() -> None:
    rng = np.random.default_rng(0)
    speech = rng.random(4000)
    trial = rd.Trial(rng.standard_normal((4000, 8)) + speech[:, None], speech, 128.0)
    for method in ("matched", "boosting"):
        model = rd.train([trial], method, progress=False)
        for engine in (rd.Decoder, rd.Searcher):
            engine(model, {"a": trial.speech}).push(trial.brain)
        rd.Decoder(model, {"a": trial.speech}, track_delay=0.25).push(trial.brain)
    for loop in HOT_LOOPS:
        code = loop.inspect_asm(loop.signatures[0])
        arithmetic = r"v(?:add|sub|mul|div|sqrt|fn?m\w+?)"
        wide = len(re.findall(rf"{arithmetic}p[sd]\s.*[yz]mm", code))
        print(
            f"{loop.__name__}: {wide} on vectors, "
            f"{len(re.findall(rf'{arithmetic}s[sd]', code))} single"
        )


if __name__ == "__main__":
    main()
