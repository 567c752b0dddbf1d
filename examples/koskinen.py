"""Koskinen et al. (2012) on simulated MEG: all fragments against all, from 2 to 65 s."""

import rtdecode as rd
from rtdecode_sim import Listener, babble

listener = Listener("meg", sfreq=100.0)
trials = [listener.trial(babble(280, 100.0, seed)) for seed in range(3)]
evaluation = rd.evaluate(trials, ["channel-cca", "mixture-cca"], candidates=["all"], folds=3)
for row in evaluation.rows:
    print(
        f"{row['method']}, {row['window']:g} s: {row['accuracy']:.0%} among {row['candidates']} "
        f"(chance {row['chance']:.1%}, reversed {row['reversed']:.1%})"
    )
fitted = evaluation.results[0]["fitted"]
print(
    f"Delay {1000 * fitted['response_delay']:.0f} ms, for peaks planted at 50, 100 and 180 ms. "
    f"{fitted['passed']} channels pass; the best has r = {fitted['best_r']}."
)
largest = evaluation.results[1]["fitted"]["largest_cluster"]
print(f"The mixture's largest cluster holds {largest:.0%} of the time, in the median channel.")
figure = rd.plots.accuracy(evaluation)
figure.suptitle("Simulated MEG")
figure.savefig("koskinen.png")
