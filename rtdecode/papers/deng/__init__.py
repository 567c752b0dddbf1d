"""Independent components that follow the envelope, and their sources: the method "ica".

PCA and Infomax unmix the channels x into components c = xW. In each segment of the training data,
a component is correlated with the envelope s at every lag τ:

    r[τ] = corr(c[t], s[t − τ])

It follows the speech if r differs, at some lag, from its r with other speech. The components that
do are used as they are, or are imaged by minimum norm and reconstructed from their strongest
dipoles. A candidate's score is the weighted mean of their correlations, each at its own delay, or
else the largest correlation at any delay.

Deng, Srinivasan and D'Zmura (2013). Cortical signatures of heard and imagined speech envelopes.
Working paper, University of California, Irvine.
"""
