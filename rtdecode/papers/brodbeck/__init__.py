"""Forward temporal response functions (TRFs): the methods "boosting" and "forward-ridge".

Each output y, which is a channel or a source, is predicted from several competing features f:

    y[t] = Σ_τ f[t − τ] · h[τ] + noise

Boosting builds a sparse h in small steps, and ridge regression a smooth one at once. To identify
speech, the time courses that the TRFs predict are paired with spatial filters, and a candidate's
score is the weighted mean of those pairs' correlations.

Brodbeck, Presacco and Simon (2018). Neural source dynamics of brain responses to continuous
stimuli: speech processing from acoustics to comprehension. NeuroImage 172, 162–174.
"""
