import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, command

PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_python_examples_run(tmp_path):
    examples = [code for page in PAGES for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)]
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
