import io
import json
import os
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdecode as rd
from helpers import decisions, scores, speech, toy_brain
from rtdecode.support import limits

HEARD = speech(2, 0)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["model.json"])
    change(header, members)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {**members, "model.json": json.dumps(header)}.items():
            archive.writestr(name, data)
    return target


def loads_and_runs_or_is_refused(path):
    with suppress(rd.InputError):
        assert np.isfinite(
            scores(decisions(rd.load_model(path), {"a": HEARD}, toy_brain(HEARD)))
        ).all()


@settings(max_examples=150)
@given(data=st.data())
def test_damaged_bytes_give_only_clear_errors(model_path, tmp_path, data):
    content = bytearray(model_path.read_bytes())
    at = data.draw(
        st.one_of(st.integers(0, 900), st.integers(-900, -1), st.integers(0, len(content) - 1))
    )
    content[at : data.draw(st.sampled_from([at + 1, at + 9, None]))] = data.draw(
        st.binary(max_size=9)
    )
    (tmp_path / "m.rtd").write_bytes(content)
    loads_and_runs_or_is_refused(tmp_path / "m.rtd")


@pytest.mark.slow
@settings(max_examples=300)
@given(data=st.data())
def test_a_damaged_header_gives_only_clear_errors(model_path, tmp_path, data):
    values = [None, -1, 0, 3, 0.5, 1e300, float("nan"), "x", "1.npy", "lagged", [], {}, [1], True]

    def change(header, _):
        node = header["model"] if data.draw(st.integers(0, 9)) else header
        while True:
            key = data.draw(
                st.sampled_from(list(node) if isinstance(node, dict) else range(len(node)))
            )
            if not (
                isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))
            ):
                break
            node = node[key]
        node[key] = data.draw(st.sampled_from(values))

    loads_and_runs_or_is_refused(rewritten(model_path, tmp_path / "m.rtd", change))


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header, _: header.update(version=4), "format version 4.*Upgrade"),
        (lambda _, members: members.update({"0.npy": npy(np.array([print]))}), "type is odd"),
        (lambda _, members: members.update({"0.npy": npy(np.ones(5))}), "wrong shape"),
        (
            lambda _, members: members.update(
                {"0.npy": npy(np.ones(12)).replace(b"(12,), }      ", b"(99999999,), }")}
            ),
            "reshape",
        ),
        (lambda _, members: members.pop("1.npy"), "missing"),
    ],
)
def test_the_damage_is_named(model_path, tmp_path, change, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.load_model(rewritten(model_path, tmp_path / "m.rtd", change))


def test_a_file_that_unpacks_past_the_limit_is_refused(model_path, monkeypatch):
    monkeypatch.setattr(limits, "MODEL_BYTES", 1000)
    with pytest.raises(rd.InputError, match="over the limit of 1,000"):
        rd.load_model(model_path)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "m.rtd").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rd.InputError, match="No space left"):
        model.save(path)
    assert path.read_text("utf-8") == "old"
    assert list(tmp_path.iterdir()) == [path]
