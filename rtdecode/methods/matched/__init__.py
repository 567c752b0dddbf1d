"""The whitened matched filter, which is the default method.

The whitened brain signal z is modelled as a response to the lagged speech features f, in noise:

    z[t] = f[t] H + noise        where H has a low rank

`listener` makes the noise white, so that the best test for a known signal in it is the matched
filter. `response` fits H and splits it into a spatial filter, which gives the brain's variates u,
and a temporal one, which gives the variates v that a candidate predicts. The score is the Gaussian
log-likelihood ratio of that candidate against no response:

    Σ w[t] (u[t] · v[t] − |v[t]|² / 2)

`method` chooses the variant. `single` fits this to one listener, and `group` to several. `prior`
makes a prior of an earlier model or of the `pretrained` one, which `cap` carries to any electrodes.
`wide` and `directions` handle features with many columns. `unlabelled`, `pieces`, `guessing` and
`contrasts` handle trials whose speech is one of several.
`memory` adds what the sound does not predict of items that were heard before. `sound_delay` tests
whether the sound came when the trials say, for this method and others.

This is the matched filter of classical detection theory. Its use on speech follows no one
publication, and its defaults were chosen on real EEG; see docs/accuracy.md.
"""
