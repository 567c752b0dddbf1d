"""Train a small PyTorch network on real EEG, run it in rtdecode, and compare it with `matched`.

    pip install torch onnxscript ".[onnx]"
    python examples/network.py DTU

DTU is a folder of nine listeners' EEG, who each heard the same 50 s of speech ten times (Fuglsang
et al., Zenodo record 1199011, as preprocessed by Accou et al. in github.com/exporl/vlaai). Each 10
s of that speech is held out in turn, as for the other methods in docs/accuracy.md. Of the rest, the
network is trained on eight hearings, and two calibrate it.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

# PyTorch's exporter may import onnxruntime, which reports to Microsoft unless this is set first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import torch
from scipy import signal

import rtdecode as rd

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import dtu

N_TAPS = 20  # samples after the speech that the network sees
N_FILTERS = 8
N_STEPS = 200
PIECE = 256  # samples in each example of a batch
# The preprocessing is causal, so it can run live. sosfiltfilt, or MNE's default, could not.
SOS = signal.butter(1, [1, 20], "bandpass", fs=dtu.SFREQ, output="sos")


class Network(torch.nn.Module):
    """From windows × channels × samples to windows × 1 × samples of the compressed envelope."""

    def __init__(self, n_channels):
        super().__init__()
        self.spatial = torch.nn.Conv1d(n_channels, N_FILTERS, 1)
        self.temporal = torch.nn.Conv1d(N_FILTERS, N_FILTERS, N_TAPS)
        self.readout = torch.nn.Conv1d(N_FILTERS, 1, 1)

    def forward(self, brain):
        sources = torch.nn.functional.pad(self.spatial(brain), (0, N_TAPS - 1))
        return self.readout(torch.tanh(self.temporal(sources)))


def filtered(values):
    """Filter samples × columns causally, from a steady state, as rtdecode will."""
    return signal.sosfilt(SOS, values - values[0], axis=0)


def as_tensor(values):
    return torch.tensor(values.T, dtype=torch.float32)


def trained(trials):
    """Return a network, and the scale that its input needs."""
    brains = np.concatenate([filtered(trial.brain) for trial in trials])
    scale = 1 / brains.std(axis=0)
    x = as_tensor(brains * scale)
    compressed = [np.sqrt(trial.speech.clip(min=0))[:, None] for trial in trials]
    y = as_tensor(np.concatenate([filtered(envelope) for envelope in compressed]))
    torch.manual_seed(0)
    network = Network(len(x))
    optimiser = torch.optim.AdamW(network.parameters(), 3e-3, weight_decay=1.0)
    for _ in range(N_STEPS):
        rows = torch.randint(x.shape[1] - PIECE, (32, 1)) + torch.arange(PIECE)
        output = network(x[:, rows].swapaxes(0, 1))[:, 0]
        loss = -torch.corrcoef(torch.stack([output.ravel(), y[0, rows].ravel()]))[0, 1]
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network.eval(), scale


def imported(network, scale, trials, folder):
    path = Path(folder, "network.onnx")
    example = torch.zeros(2, len(scale), 100)
    free_axes = {0: torch.export.Dim("windows"), 2: torch.export.Dim("samples")}
    torch.onnx.export(network, (example,), path, dynamic_shapes=(free_axes,), verbose=False)
    return rd.import_decoder(
        path,
        trials,
        look_ahead=(N_TAPS - 1) / dtu.SFREQ,
        sos=SOS,
        scale=scale,
        features="compressed",
        speech_sos=SOS,
    )


def largest_difference(model, network, scale, brain, speech):
    """Return by how much the correlations of a live run differ from those of PyTorch's output."""
    decoder = rd.Decoder(model, {"heard": speech}, window=5, hop=5)
    live = [decision for chunk in np.array_split(brain, 500) for decision in decoder.push(chunk)]
    with torch.no_grad():
        output = network(as_tensor(filtered(brain) * scale)[None])[0, 0].numpy()
    target = model.target(speech)
    differences = []
    for decision in live[1:]:  # by then the filter has forgotten how it began
        window = slice(round((decision.time - 5) * dtu.SFREQ), round(decision.time * dtu.SFREQ))
        differences.append(decision.scores[0] - np.corrcoef(output[window], target[window])[0, 1])
    return np.abs(differences).max()


def main():
    people = dtu.people(dtu.parser(__doc__).parse_args().data)
    real = []
    control = []
    differences = []
    for person in people:
        for start in dtu.STARTS:
            trials = person.training(start)
            n_calibrating = len(trials) // 5
            network, scale = trained(trials[:-n_calibrating])
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # two hearings may not show that it follows
                model = imported(network, scale, trials[-n_calibrating:], folder)
            heard = person.eeg[0], person.envelope
            differences.append(largest_difference(model, network, scale, *heard))
            real += person.answers(model, start)
            control += person.answers(model, start, backwards=True)
        print(f"{person.name}: {dtu.accuracy(real[-100:]):.0%} right", flush=True)
    print(
        f"{dtu.accuracy(real):.1%} of {len(real)} right among ten in 5 s; chance is 10%, the "
        f"control gives {dtu.accuracy(control):.1%}, and the calibration error is "
        f"{dtu.calibration_error(real):.3f}.\nLive scores differ from those of PyTorch's output "
        f"by {max(differences):.0e} at most."
    )


if __name__ == "__main__":
    main()
