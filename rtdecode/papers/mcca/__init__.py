"""Backward TRFs on the components that listeners to the same speech share: the method "mcca".

Multiway CCA (MCCA) finds the components c that the listeners' signals have in common. With one
listener, repeated presentations of the speech take the place of listeners. Then:

    xₙ Aₙ ≈ c                            each listener n gets a spatial filter, by least squares
    ŝ[t] = Σ_τ (xₙ Aₙ)[t + τ] · w[τ]     one backward TRF serves them all, by ridge regression

Each feature s gets its own ridge and its own number of components.

de Cheveigné, Di Liberto, Arzounian, Wong, Hjortkjær, Fuglsang and Parra (2019). Multiway canonical
correlation analysis of brain data. NeuroImage 186. The decoder follows a thesis on
reconstructing speech with MCCA and the WORLD vocoder.
"""
