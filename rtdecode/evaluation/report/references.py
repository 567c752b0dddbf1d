"""The publications that a paragraph of methods may cite."""

# Keyed by the citation as it appears in the text.
REFERENCES = {
    "Brodbeck et al., 2018": (
        "Brodbeck, C., Presacco, A. and Simon, J. Z. (2018). Neural source dynamics of brain "
        "responses to continuous stimuli: speech processing from acoustics to comprehension. "
        "NeuroImage 172, 162–174."
    ),
    "Crosse et al., 2016": (
        "Crosse, M. J., Di Liberto, G. M., Bednar, A. and Lalor, E. C. (2016). The multivariate "
        "temporal response function (mTRF) toolbox. Frontiers in Human Neuroscience 10, 604."
    ),
    "de Cheveigné et al., 2018": (
        "de Cheveigné, A. et al. (2018). Decoding the auditory brain with canonical component "
        "analysis. NeuroImage 172, 206–216."
    ),
    "de Cheveigné et al., 2019": (
        "de Cheveigné, A. et al. (2019). Multiway canonical correlation analysis of brain data. "
        "NeuroImage 186, 728–740."
    ),
    "Deng et al., 2013": (
        "Deng, S., Srinivasan, R. and D'Zmura, M. (2013). Cortical signatures of heard and "
        "imagined speech envelopes. Working paper, University of California at Irvine."
    ),
    "Fuglsang et al., 2018": (
        "Fuglsang, S. A., Wong, D. D. E. and Hjortkjær, J. (2018). EEG and audio dataset for "
        "auditory attention decoding. Zenodo, record 1199011."
    ),
    "Holm, 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65–70."
    ),
    "Korn and Graubard, 1998": (
        "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small "
        "expected number of positive counts estimated from survey data. Survey Methodology 24, "
        "193–201."
    ),
    "Koskinen et al., 2012": (
        "Koskinen, M. et al. (2012). Identifying fragments of natural speech from the listener's "
        "MEG signals. Human Brain Mapping, doi:10.1002/hbm.22004."
    ),
    "Nora et al., 2020": (
        "Nora, A. et al. (2020). Dynamic time-locking mechanism in the cortical representation of "
        "spoken words. eNeuro, doi:10.1523/ENEURO.0475-19.2020."
    ),
    "Vanthornhout et al., 2018": (
        "Vanthornhout, J., Decruy, L., Wouters, J., Simon, J. Z. and Francart, T. (2018). Speech "
        "intelligibility predicted from neural entrainment of the speech envelope. Journal of the "
        "Association for Research in Otolaryngology 19, 181–191."
    ),
}
