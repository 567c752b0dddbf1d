"""Save a layer of a pretrained speech model beside each audio file, as features for rtdecode.

    pip install torch transformers
    python examples/speech_model.py facebook/wav2vec2-base-960h stimuli --layer 6
    rtdecode train listener.xdf --speech stimuli --set features=usual,file:layer6 -o listener.rtd

The model is named as on the Hugging Face hub, or is a folder. It is one that reads the waveform, as
wav2vec 2.0, HuBERT and WavLM do, or Whisper.

Each frame of such a layer rests on the sound after it too. So these features suit known candidates,
and not live talkers; and a response to them may seem earlier than it is. No gain on a real brain
has been measured with rtdecode.
"""

import argparse
from math import gcd
from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy.signal import resample_poly
from transformers import AutoFeatureExtractor, AutoModel

import rtdecode as rd

AUDIO = (".wav", ".flac", ".ogg", ".mp3")
PIECE = 20  # seconds of a long file that are taken at a time
MARGIN = 4  # seconds on each side of a piece that the model hears too
WHISPER_STRIDE = 320  # samples from one frame to the next
N_CLICKS = 12
NEAR_A_CLICK = 0.05  # seconds
LARGEST_OFFSET = 0.008  # seconds by which the features may miss the clicks


class Layer:
    """One layer of a model, whose frame i is centred on the sound at i / `sfreq` seconds."""

    def __init__(self, model, number):
        self._extractor = AutoFeatureExtractor.from_pretrained(model)
        self._model = AutoModel.from_pretrained(model).float().eval()  # it may be float16
        config = self._model.config
        self.number = number
        self.sound_sfreq = self._extractor.sampling_rate
        if not 0 <= number <= config.num_hidden_layers:
            raise SystemExit(f"This model has the layers 0 to {config.num_hidden_layers}.")
        if config.model_type == "whisper":  # whose frames are centred already
            self._model = self._model.encoder
            self._stride = WHISPER_STRIDE
            self._n_before = 0
        elif hasattr(config, "conv_stride"):
            # A frame begins at its time, and reaches so many samples into the sound.
            strides = np.cumprod([1, *config.conv_stride])
            reach = 1 + (np.array(config.conv_kernel) - 1) @ strides[:-1]
            self._stride = int(strides[-1])
            self._n_before = int(reach) // 2
        else:
            raise SystemExit(f"The timing of a {config.model_type} model is not known here.")
        self.sfreq = self.sound_sfreq / self._stride

    def of(self, sound):
        """Return frames × units, for a mono sound at `sound_sfreq`."""
        n_frames = round(len(sound) / self._stride)
        n_piece = round(PIECE * self.sfreq)
        n_margin = round(MARGIN * self.sfreq)
        pieces = []
        for start in range(0, n_frames, n_piece):
            first = max(start - n_margin, 0)
            heard = sound[first * self._stride : (start + n_piece + n_margin) * self._stride]
            n_wanted = min(n_piece, n_frames - start)
            pieces.append(self._frames(heard)[start - first :][:n_wanted])
        return np.concatenate(pieces)

    def _frames(self, sound):
        padded = np.pad(sound, (self._n_before, self._n_before + self._stride))
        inputs = self._extractor(padded, sampling_rate=self.sound_sfreq, return_tensors="pt")
        with torch.inference_mode():
            states = self._model(**inputs, output_hidden_states=True).hidden_states
        return states[self.number][0].numpy()


def offset_from_clicks(layer):
    """Return the seconds by which the layer's response to a click is centred after the click."""
    rng = np.random.default_rng(0)
    times = 1 + 0.5 * np.arange(N_CLICKS) + rng.uniform(0, 0.1, N_CLICKS)
    hiss = 0.01 * rng.standard_normal(round((times[-1] + 1) * layer.sound_sfreq))
    with_clicks = hiss.copy()
    with_clicks[np.round(times * layer.sound_sfreq).astype(int)] += 0.5
    change = ((layer.of(with_clicks) - layer.of(hiss)) ** 2).sum(axis=1)
    frame_times = np.arange(len(change)) / layer.sfreq
    offsets = []
    for time in times:
        is_around = np.abs(frame_times - time) < 0.2
        peak = frame_times[is_around][change[is_around].argmax()]
        is_near = np.abs(frame_times - peak) < NEAR_A_CLICK
        above_the_rest = (change[is_near] - np.median(change)).clip(min=0)
        offsets.append(np.average(frame_times[is_near], weights=above_the_rest) - time)
    return float(np.median(offsets))


def read_sound(path, sfreq):
    sound, own_sfreq = soundfile.read(path, always_2d=True)
    divisor = gcd(sfreq, own_sfreq)
    return resample_poly(sound.mean(axis=1), sfreq // divisor, own_sfreq // divisor)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", help="its name on the Hugging Face hub, or its folder")
    parser.add_argument("folder", type=Path, help="of the audio files")
    parser.add_argument("--layer", type=int, default=6, help="0 is the transformer's input")
    parser.add_argument("--name", help="of the feature; by default layerN")
    arguments = parser.parse_args()
    name = arguments.name or f"layer{arguments.layer}"
    visible = arguments.folder.glob("[!.]*")  # macOS leaves a hidden "._name.wav" beside each file
    paths = sorted(path for path in visible if path.suffix.lower() in AUDIO)
    if not paths:
        raise SystemExit(f'There is no audio in "{arguments.folder}".')

    # The frames' times are the same in every layer, and the first spreads a click the least.
    layer = Layer(arguments.model, arguments.layer)
    layer.number = 0
    offset = offset_from_clicks(layer)
    layer.number = arguments.layer
    print(f"Its frames, at {layer.sfreq:g} Hz, follow clicks by {1000 * offset:+z.0f} ms.")
    if abs(offset) > LARGEST_OFFSET:
        raise SystemExit("That is too far off, so nothing was saved.")

    for path in paths:
        values = layer.of(read_sound(path, layer.sound_sfreq))
        # Zeros stand for the silence after a sound, so the mean is the mildest end.
        features = rd.Features(values - values.mean(axis=0), layer.sfreq)
        features.save(path.with_name(f"{path.stem}_{name}.npz"))
        print(f"{path.name}: {features}")
    print(f"To use them: --set features=usual,file:{name}")


if __name__ == "__main__":
    main()
