"""What a release made public stays: `stored/releases` records it, and today's product must hold all of it."""

import dataclasses
import datetime
import inspect
import json
import subprocess
import sys
from pkgutil import resolve_name
from typing import get_args

import pandas as pd
import pytest
import typer
from support import ROOT

import jaxrail
import jaxrail.gym
from jaxrail.cli.main import app

RELEASES = sorted((ROOT / "tests" / "stored" / "releases").glob("*.json"))
NETWORK_ATTRIBUTES = ("name", "line_names", "lines", "platforms", "horizon", "headway", "fingerprint")
DOCUMENTS = ("dataset/manifest.json", "ensemble/checkpoint.json")


def parameters(function):
    return [
        [name, each.kind.name, "required" if each.default is each.empty else shown(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def shown(default):
    return "a function" if callable(default) else repr(default)


def signatures():
    found = {}
    for name in (*jaxrail.__all__, *(f"gym.{name}" for name in jaxrail.gym.__all__)):
        value = resolve_name(f"jaxrail.{name}")
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = [] if is_error else parameters(value)
        for member, method in vars(value).items() if inspect.isclass(value) else ():
            if not member.startswith("_") and (inspect.isfunction(method) or isinstance(method, property)):
                found[f"{name}.{member}"] = parameters(getattr(method, "fget", method))
    return found


def literals(annotation):
    return (
        [annotation]
        if isinstance(annotation, str)
        else [text for part in get_args(annotation) for text in literals(part)]
    )


def commands():
    group = typer.main.get_command(app)
    return {
        name: {
            flag: {
                "required": option.required,
                "default": shown(option.default),
                "repeatable": option.multiple,
                "choices": literals(
                    inspect.signature(inspect.unwrap(command.callback)).parameters[option.name].annotation
                ),
            }
            for option in command.params
            for flag in option.opts
        }
        for name, command in {"jaxrail": group, **group.commands}.items()
    }


def outputs(pipeline_folder, folder):
    network = jaxrail.load_network("small")
    day = jaxrail.run(network, "timetable", end="06:20")
    jaxrail.save_run(day, folder)
    comparison = jaxrail.compare(network, ["timetable"], 1, end="06:20")
    tables = [folder / "timetable.csv", folder / "steps.csv", *sorted(pipeline_folder.glob("*.csv"))]
    documents = [folder / "summary.json", *(pipeline_folder / name for name in DOCUMENTS)]
    return {
        **{path.name: list(pd.read_csv(path)) for path in tables},
        **{path.name: sorted(json.loads(path.read_text())) for path in documents},
        "plain_timetable": sorted(day.summary["plain_timetable"]),
        "RunResult.lines": list(day.lines),
        "run_many": list(jaxrail.run_many(network, "timetable", [0], end="06:20")),
        "Comparison.table": list(comparison.table),
        "Comparison.days": list(comparison.days),
        "curves": list(pd.read_csv(pipeline_folder / "sweep" / "losses" / "member-000.csv")),
        "plan": [field.name for field in dataclasses.fields(jaxrail.PlanResult)],
    }


def feed_outputs(folder):
    """The files of `journeys` and `improve`, on the tutorial's sample metro."""
    subprocess.run([sys.executable, ROOT / "docs" / "examples" / "sample_metro.py"], cwd=folder, check=True)
    feed = folder / "feed.zip"
    network = jaxrail.import_gtfs(feed, whole_trains=True, capacity=300).network
    trips = jaxrail.import_od(network, folder / "counts.csv", date=datetime.date(2026, 3, 3)).demand
    jaxrail.save_journeys(jaxrail.journeys(network, feed, trips), folder / "journeys")
    jaxrail.save_improvement(jaxrail.improve(network, feed, trips), folder / "improve")
    return {
        path.relative_to(folder).as_posix(): (
            list(pd.read_csv(path)) if path.suffix == ".csv" else sorted(json.loads(path.read_text()))
        )
        for pattern in ("*/*.csv", "*/*.json")
        for path in sorted(folder.glob(pattern))
    }


def assert_kept(released, today):
    for name, old in released.items():
        # A program may read a table's columns by position.
        assert today[name][: len(old)] == old or (name.endswith("json") and set(old) <= set(today[name])), name


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_released_calls_still_work(release):
    today = signatures()
    for name, old in release["signatures"].items():
        new = today[name]
        by_position = [each for each in old if each[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert new[: len(by_position)] == by_position, name
        assert all(each in new for each in old), name
        assert all(each[2] != "required" or each[1].startswith("VAR") for each in new if each not in old), name


def test_a_state_keeps_its_fields_and_errors_their_bases(release):
    assert list(jaxrail.State._fields) == release["state"]
    assert issubclass(jaxrail.InputError, ValueError)
    assert all(issubclass(error, jaxrail.JaxrailError) for error in (jaxrail.InputError, jaxrail.InfeasibleError))


def test_released_commands_keep_their_flags(release):
    today = commands()
    for name, flags in release["commands"].items():
        for flag, old in flags.items():
            new = today[name][flag]
            assert (new["default"], new["required"] <= old["required"]) == (old["default"], True), (name, flag)
            assert new["repeatable"] >= old["repeatable"], (name, flag)
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), (name, flag)
        assert not any(new["required"] for flag, new in today[name].items() if flag not in flags), name


def test_released_controller_settings_are_accepted(release):
    for flag, field in [("--controller", "name"), ("--timing", "timing"), ("--rule", "rule"), ("--solver", "solver")]:
        for choice in release["commands"]["run"][flag]["choices"]:
            assert getattr(jaxrail.Controller(**{field: choice}), field) == choice


def test_outputs_keep_their_columns_and_keys(release, tiny_run, tmp_path):
    assert_kept(release["outputs"], outputs(tiny_run, tmp_path))


@pytest.mark.slow
def test_the_outputs_for_a_feed_keep_their_columns_and_keys(tmp_path):
    today, pinned = feed_outputs(tmp_path), [json.loads(path.read_text()).get("feed_outputs", {}) for path in RELEASES]
    assert pinned[-1]
    for released in pinned:
        assert_kept(released, today)


def test_bundled_networks_keep_their_fingerprints(release):
    for name, old in release["networks"].items():
        network = jaxrail.load_network(name)
        assert json.loads(json.dumps({key: getattr(network, key) for key in NETWORK_ATTRIBUTES})) == old
