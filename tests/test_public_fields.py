"""The events' fields, the CSV columns and the JSON keys that `data/public.txt` promises.

Each has a line such as "event gap: duration signal_time", which may gain names and never loses one.
Those of `check` and `group` are tested where those commands are.
"""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import get_type_hints, is_typeddict

import pytest

import rtdecode as rd
from helpers import command, of, promised, toy_ch_info, toy_trials
from rtdecode.decoding.events import TypedEvent
from rtdecode.decoding.selections import BlockFigures
from rtdecode.evaluation import schema
from rtdecode.lab.findings import Finding
from rtdecode.papers.mcca.comparison import ComparisonRow
from rtdecode.stream.outlet import open_outlet

ROOT = Path(__file__).parents[1]
# Each dictionary in an evaluation, by the keys that it stands under.
PARTS = {
    "results": schema.Result,
    "accuracy": schema.AccuracyRow,
    "calibration": schema.CalibrationSummary,
    "calibration bins": schema.CalibrationBin,
    "selections": BlockFigures,
    "early": schema.EarlySummary,
    "switch_duration": schema.SwitchDuration,
    "switching": schema.Switching,
    "portrait": schema.StoredSensorResponse,
    "by": schema.ByColumn,
    "by levels": schema.Level,
    "by contrasts": schema.Contrast,
    "by threshold": schema.Threshold,
}


def event_classes(base=TypedEvent):
    for each in base.__subclasses__():
        yield from [each] if each.kind else []
        yield from event_classes(each)


@pytest.fixture(scope="module")
def events(model, take, speech):
    return rd.decode(model, take, speech)


@pytest.fixture(scope="module")
def evaluation():
    trials = toy_trials(8, seconds=12)
    trials = [replace(trial, metadata={"snr": number % 2}) for number, trial in enumerate(trials)]
    return rd.evaluate(trials, "trf", by="snr", windows=[5], candidates=[2], progress=False)


def test_every_event_declares_the_promised_fields():
    declared = {
        each.kind: sorted(get_type_hints(each).keys() - {"kind", "optional"})
        for each in event_classes()
    }
    assert declared == {
        what: names for what, names in promised("event").items() if what != "decision"
    }


def test_a_decision_has_the_promised_fields(events):
    decision = of("decision", events)[0]
    with_all = replace(decision, evidence=decision.scores, attention=decision.scores, tracking=1.0)
    with_all.nobody = 0.0
    assert sorted(with_all.to_dict().keys() - {"event"}) == promised("event")["decision"]


def test_a_run_gives_each_event_its_declared_fields_and_no_others(events):
    classes = {each.kind: each for each in event_classes()}
    for event in events:
        if event.event != "decision":
            fields = set(promised("event")[event.event])
            assert fields - classes[event.event].optional <= event.to_dict().keys()
            assert event.to_dict().keys() <= fields | {"event"}


def test_the_manual_lists_every_field_of_every_event():
    manual = (ROOT / "docs/formats.md").read_text(encoding="utf-8")
    rows = [line.split("|") for line in manual.splitlines() if line.startswith("| `")]
    for kind, fields in promised("event").items():
        (row,) = [row for row in rows if f"`{kind}`" in row[1] and "NAME" not in row[1]][-1:]
        assert set(fields) - {"signal_time"} <= set(re.findall(r"`(\w+)`", row[2])), kind


def test_tables_have_the_promised_columns_in_their_order(evaluation, events, tmp_path):
    evaluation.save_csv(tmp_path / "rows.csv")
    evaluation.save_trials(tmp_path / "trials.csv")
    columns = promised("columns")
    for what, name in [("evaluate --csv", "rows.csv"), ("evaluate --trials", "trials.csv")]:
        header = next(csv.reader((tmp_path / name).read_text("utf-8").splitlines()))
        assert [column for column in header if column != "snr"] == columns[what]
    assert list(rd.decision_table(events)[0]) == columns["decision_table"]


def test_an_evaluation_has_the_promised_keys(evaluation):
    keys = promised("json")
    stored = evaluation.to_dict()
    assert sorted(stored) == keys["evaluate"]
    assert sorted(stored["settings"]) == keys["evaluate settings"]
    assert sorted(stored["results"][0]["quality"]) == keys["quality"]
    assert set(filter(is_typeddict, vars(schema).values())) == set(PARTS.values())
    for place, part in PARTS.items():
        assert sorted(part.__annotations__) == keys[f"evaluate {place}"]
    assert stored["results"][0].keys() <= set(keys["evaluate results"])
    assert sorted(stored["results"][0]["accuracy"][0]) == keys["evaluate accuracy"]


def test_the_commands_print_the_promised_keys(model_path, take_path, name):
    keys = promised("json")
    assert sorted(json.loads(command("inspect", model_path, "--json"))) == keys["inspect model"]
    assert sorted(json.loads(command("inspect", take_path, "--json"))) == keys["inspect recording"]
    outlet = open_outlet(replace(toy_ch_info(), name=name), "EEG", "float32")
    assert sorted(json.loads(command("streams", "--json"))[0]) == keys["streams"]
    del outlet
    assert sorted(Finding._fields) == keys["check findings"]
    assert sorted(ComparisonRow.__annotations__) == keys["compare"]
