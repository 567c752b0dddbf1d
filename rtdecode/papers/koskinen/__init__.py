"""CCA between one channel and the speech: the methods "channel-cca" and "mixture-cca".

A window of 25 samples of one channel, x, is paired with a window of the log envelope, y, at the
delay that suits that channel best. CCA finds the two filters a and b that maximise

    r = corr(x · a, y · b)

and then further pairs. The channels and pairs whose r holds up on validation data are kept. A
candidate's score is the median, over those channels, of each one's largest correlation.

The mixture replaces each channel's CCA by several, which are robust to outliers, and which each
hold at other times, such as in running speech and in pauses. `variational` states that model.

Koskinen, Viinikanoja, Kurimo, Klami, Kaski and Hari (2012). Identifying fragments of natural speech
from the listener's MEG signals. Human Brain Mapping, doi:10.1002/hbm.22004.
"""
