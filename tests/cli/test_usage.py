import io
import re
import sys

import pytest
import typer

import jaxrail
from jaxrail.cli import options
from jaxrail.cli.main import app, main, run_script


def exit_code(monkeypatch, entry, *arguments):
    monkeypatch.setattr(sys, "argv", ["jaxrail", *arguments])
    with pytest.raises(SystemExit) as stopped:
        entry()
    return stopped.value.code


@pytest.mark.parametrize("name", ["", *typer.main.get_command(app).commands])
def test_no_option_shows_a_python_type(monkeypatch, capsys, name):
    assert exit_code(monkeypatch, main, *name.split(), "--help") == 0
    rows = [row for row in capsys.readouterr().out.splitlines() if re.match(r"\W*--\w", row)]
    assert rows and [row for row in rows if re.search(r"<\w+( range)?>|<=x", row)] == []


@pytest.mark.parametrize(("flag", "value"), [("--workers", "0"), ("--workers", "1025"), ("--seed", str(2**31))])
def test_a_number_out_of_range_names_its_flag(monkeypatch, capsys, flag, value):
    assert exit_code(monkeypatch, main, "label", "quickstart", flag, value) == 2
    assert f"'{flag}': should be from" in capsys.readouterr().err


def test_validation_errors_name_flags():
    with pytest.raises(jaxrail.InputError) as refused:
        options.from_flags(jaxrail.Controller, {"name": "nobody", "time_limit": -1.0}, name="--controller")
    assert re.fullmatch(
        r"--controller: .*\n  --time-limit: should be greater than 0 \(found -1.0\)", str(refused.value)
    )
    with pytest.raises(jaxrail.InputError, match=r"^milp chooses its own timing"):
        options.from_flags(jaxrail.Controller, {"name": "milp", "timing": "device"})
    assert options.from_flags(jaxrail.Controller, {"time_limit": 2}).time_limit == 2


def test_a_name_that_the_console_cannot_show_is_escaped(monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", write_through=True))

    def command():
        typer.echo("Gare é 北")

    assert exit_code(monkeypatch, lambda: run_script(command)) == 0
    assert written.getvalue().strip() == b"Gare \xe9 \\u5317"
