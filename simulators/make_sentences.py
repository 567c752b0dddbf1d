"""Have a speech synthesiser read the demo's sentences, and its words.

    pip install piper-tts huggingface_hub
    python simulators/make_sentences.py

The voice is Piper's en_US-ljspeech-medium, trained on the public-domain LJ Speech recordings.
"""

from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice
from scipy.signal import resample_poly

FOLDER = Path(__file__).parent / "rtdecode_sim" / "sentences"
WORDS = "yes no more help food drink bread fruit water tea listen chosen rest free none"
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
REPOSITORY = "rhasspy/piper-voices"
RATE = 16_000  # Hz
GAIN = 0.8


def main() -> None:
    model = hf_hub_download(REPOSITORY, VOICE)
    config = hf_hub_download(REPOSITORY, f"{VOICE}.json")
    voice = PiperVoice.load(model, config)

    def read_aloud(text: str, path: Path) -> None:
        sound = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text)])
        sound = GAIN * resample_poly(sound, RATE, voice.config.sample_rate)
        soundfile.write(path, sound, RATE, compression_level=0.9)

    lines = (FOLDER / "sentences.txt").read_text(encoding="utf-8").splitlines()
    for number, line in enumerate(lines, 1):
        read_aloud(line, FOLDER / f"{number:02d}.ogg")
    for word in WORDS.split():
        read_aloud(f"{word.capitalize()}.", FOLDER.with_name("words") / f"{word}.ogg")


if __name__ == "__main__":
    main()
