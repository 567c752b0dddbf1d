"""The true length of an MP3 file, from the headers of its frames (ISO 11172-3 and 13818-3).

libsndfile stops at the length that the first frame claims or suggests. That is too short where
files were joined, or where the bit rate varies and the file has no Xing header.
"""

MPEG_1 = 3  # the version's two bits
LAYER_3 = 1
KILOBITS_OF_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
KILOBITS_OF_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
RATES_OF_MPEG_1 = (44100, 48000, 32000, 0)
RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's bits: MPEG 1, 2 and 2.5


def mp3_seconds(data: bytes) -> float:
    """Return how long all the frames of layer III last."""
    seconds = 0.0
    at = 0
    while at + 10 <= len(data):
        if data.startswith(b"ID3", at):  # a tag, whose size has seven bits in each byte
            size = sum(byte << 7 * (3 - n) for n, byte in enumerate(data[at + 6 : at + 10]))
            at += 10 + size
            continue
        n_bytes, duration = _frame(data[at : at + 3])
        seconds += duration
        at += n_bytes or 1
    return seconds


def _frame(header: bytes) -> tuple[int, float]:
    """Return the bytes and the seconds of the frame that begins so; 0 if none does."""
    version = header[1] >> 3 & 3
    is_synchronised = header[0] == 0xFF and header[1] >> 5 == 7
    if not is_synchronised or header[1] >> 1 & 3 != LAYER_3 or version not in RATE_DIVISORS:
        return 0, 0.0
    kilobits = (KILOBITS_OF_MPEG_1 if version == MPEG_1 else KILOBITS_OF_MPEG_2)[header[2] >> 4]
    rate = RATES_OF_MPEG_1[header[2] >> 2 & 3] // RATE_DIVISORS[version]
    if not (kilobits and rate):
        return 0, 0.0
    n_samples = 1152 if version == MPEG_1 else 576
    padding = header[2] >> 1 & 1
    return n_samples * 125 * kilobits // rate + padding, n_samples / rate
