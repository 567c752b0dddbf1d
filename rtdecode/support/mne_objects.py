"""Telling MNE's objects from paths and arrays, without importing MNE."""


def is_raw(given: object) -> bool:
    return _derives_from(given, "BaseRaw")


def is_epochs(given: object) -> bool:
    return _derives_from(given, "BaseEpochs")


def is_mne_signal(given: object) -> bool:
    return is_raw(given) or is_epochs(given)


def _derives_from(given: object, name: str) -> bool:
    return any(
        base.__name__ == name and base.__module__.startswith("mne.") for base in type(given).__mro__
    )
