import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, command

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted(DOCS.glob("*.md"))]
TUTORIALS = [DOCS / f"tutorial-{name}.md" for name in ("paper", "policy", "metro")]
BLOCK = re.compile(
    r"(?:\bas\s`(?P<file>[^`\n]+)`:\n+)?^```(?P<language>\w*)\n(?P<code>.*?)^```$", re.DOTALL | re.MULTILINE
)


def steps(text):
    """A tutorial as Python statements, so that its commands and its Python run in the page's order.

    A block that follows the words "as `NAME`:" is saved under that name. Of the others, `python` blocks share one
    session and `sh` blocks run in bash. The rest are only to be read, as are indented blocks.
    """
    for block in BLOCK.finditer(text):
        if block["file"]:
            yield f"__import__('pathlib').Path({block['file']!r}).write_text({block['code']!r}, encoding='utf-8')"
        elif block["language"] == "python":
            yield block["code"]
        elif block["language"] == "sh":
            yield f"__import__('subprocess').run({['bash', '-e', '-o', 'pipefail', '-c', block['code']]!r}, check=True)"


def follow(text, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = [sys.executable, "-u", "-c", "\n".join(steps(text))]
    return subprocess.run(script, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_runs_in_a_fresh_folder(page, tmp_path):
    text = page.read_text()
    assert len(list(steps(text))) >= 3
    shutil.copytree(DOCS / "examples", tmp_path / "docs" / "examples")
    followed = follow(text, tmp_path)
    assert followed.returncode == 0, followed.stdout + followed.stderr


def test_a_tutorial_is_followed_in_order_and_stops_at_a_failed_command(tmp_path):
    blocks = [
        "Save this as\n`word.txt`:\n\n```text\nsaved\n```",
        "```python\nword = 'kept'\n```",
        "```text\nonly to be read\n```",
        "```sh\ncat word.txt\n```",
        "```python\nprint(word)\n```",
        "```sh\nfalse\necho unreached\n```",
    ]
    followed = follow("\n\n".join(blocks), tmp_path)
    assert (followed.stdout.split(), followed.returncode) == (["saved", "kept"], 1)


@pytest.mark.slow
def test_the_python_examples_run(tmp_path):
    pages = [page.read_text() for page in PAGES if page not in TUTORIALS]
    examples = [code for text in pages for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)]
    # The tests of jaxrail.gym run the one that needs PyTorch.
    examples = [code for code in examples if "stable_baselines3" not in code]
    assert len(examples) >= 4
    subprocess.run([sys.executable, "-c", "\n".join(examples)], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_readmes_quick_commands_run(tmp_path):
    """The pipeline is cut to a few episodes; the config's other keys are as shipped."""
    lines = re.findall(r"^ {4}jaxrail (.*?)(?: +#.*)?$", PAGES[0].read_text(), re.MULTILINE)
    assert lines == ["run", "pipeline quickstart"]
    day = command(*shlex.split(lines[0]), cwd=tmp_path)
    assert day.returncode == 0 and "hybrid" in day.stdout and "synthetic" in day.stdout
    assert (tmp_path / "runs" / "run-1" / "report.html").exists()

    text = (ROOT / "configs" / "quickstart.toml").read_text()
    (tmp_path / "short.toml").write_text(re.sub(r"episodes = \d+", "episodes = 2\nminutes = 60", text))
    trained = command("pipeline", "short.toml", "--workers", 1, cwd=tmp_path)
    assert trained.returncode == 0, trained.stderr
    assert all(name in trained.stdout for name in ("timetable", "search", "learned", "time per decision"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_site_has_the_linked_files_and_loads_nothing_from_other_hosts(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    pages = {page.relative_to(tmp_path).as_posix(): page.read_text() for page in tmp_path.rglob("*.html")}
    assert 'id="credit"' in pages["project/index.html"]
    assert 'id="jaxrail.run"' in pages["reference/days.html"]
    assert "<code>--controller</code>" in pages["commands.html"]
    loaded = r"<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=.(?:https?:)?//[^>]*"
    assert [tag for text in pages.values() for tag in re.findall(loaded, text)] == []
