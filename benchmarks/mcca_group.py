"""The envelope's r from individual, averaged, MCCA and shuffled models, on real EEG.

Speech is held out by time. Each listener's ten hearings are averaged first, for every model.
"""

import dtu
import rtdecode as rd


def main() -> None:
    people = dtu.people(dtu.parser(__doc__).parse_args().data)
    for n_presentations in (10, 1):
        trials = [
            rd.Trial(eeg, person.envelope, dtu.SFREQ, None, person.name)
            for person in people
            for eeg in person.eeg[:n_presentations]
        ]
        rows = rd.reconstruction.compare(trials, progress=False)
        found = ", ".join(f"{row['model']} {row['r']['compressed']:.3f}" for row in rows)
        print(f"{n_presentations} hearings by each: {found}")
        (averaged,) = (row for row in rows if row["model"] == "averaged")
        print(f"  mcca against averaged: p = {averaged['p']['compressed']:.3f}", flush=True)


if __name__ == "__main__":
    main()
