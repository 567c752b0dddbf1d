"""L1 boosting of 3 predictors at 100 lags, on 6 min of 64 channels at 100 Hz, beside Eelbrain."""

import os
import warnings

import eelbrain
import numpy as np

from rtdecode.papers.brodbeck.design import build_design, partition_speech
from rtdecode.papers.brodbeck.method import BoostingOptions
from rtdecode.support.display import Progress
from rtdecode.support.workers import Workers
from rtdecode.training.training_set import read_training_set
from rtdecode_sim import Listener, babble
from timing import report, timed


def main() -> None:
    trial = Listener("eeg", 100.0, strength=3).trial(babble(360, 100.0))
    options = BoostingOptions(features=("compressed", "onsets", "quiet"))
    data = read_training_set([trial], options, Progress("", False)).prepare(options.band)
    design = build_design(data, options.lags, inverse=None)
    partitions = partition_speech(data, 10)
    design.boosted_trfs(data, partitions[:2], 1.0, "l1", Workers())  # loads the compiled code

    rows = data.training_rows()
    time = eelbrain.UTS(0, 0.01, rows.sum())
    y = eelbrain.NDVar(data.brain[rows].T.astype(float), (eelbrain.Scalar("n", range(64)), time))
    x = [
        eelbrain.NDVar(column.astype(float), time, name=str(n))
        for n, column in enumerate(design.predictors[rows].T)
    ]
    eelbrain.configure(n_workers=os.cpu_count(), tqdm=False)
    warnings.simplefilter("ignore")

    fits = []
    ours = timed(
        lambda: fits.append(design.boosted_trfs(data, partitions, 0.005, "l1", Workers(-1)))
    )
    theirs = timed(lambda: fits.append(eelbrain.boosting(y, x, 0, 1, error="l1", partitions=10)))
    our_trfs = fits[0]  # (lags · predictors) × channels
    their_trfs = np.array([h.x for h in fits[1].h_scaled]).transpose(2, 0, 1).reshape(-1, 64)
    overall = np.corrcoef(our_trfs.ravel(), their_trfs.ravel())[0, 1]
    each = [np.corrcoef(our_trfs[:, n], their_trfs[:, n])[0, 1] for n in range(64)]
    remark = (
        f"{ours:.1f} s against {theirs:.0f} s. The response functions correlate at {overall:.3f}; "
        f"the median channel's at {np.nanmedian(each):.3f}."
    )
    report("boosting", theirs / ours, 3, remark)


if __name__ == "__main__":
    main()
