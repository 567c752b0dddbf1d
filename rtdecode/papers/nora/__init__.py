"""The convolution model and the regression model: the method "kernel".

Both are ridge regressions from the channels x, averaged over repeats, to each speech feature s.

    convolution   ŝ[t] = Σ_τ x[t + τ] · w[τ]      for features that vary in time
    regression    ŝ    = Σ_τ x[τ] · w[τ]          for features of a whole sound, from its onset

As a control, the paper also gives each time point of a spectrogram a regression of its own.

With few short items there are fewer rows than weights, so the paper solves the dual form, in which
the kernel XXᵀ takes the place of XᵀX. Each feature gets the ridge with the least error when one
item is left out.

Nora, Faisal, Seol, Renvall, Formisano and Salmelin (2020). Dynamic time-locking mechanism in the
cortical representation of spoken words. eNeuro 7(4), ENEURO.0475-19.2020.
"""
