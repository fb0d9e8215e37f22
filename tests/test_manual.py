"""The code and the commands of the manual, and the examples. `make plots` keeps what they draw."""

import doctest
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from jaxbarrier_cli import main
from tests.sweeps import sliced

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}
COMMAND = re.compile(r"```sh\njaxbarrier ([^\n]*)\n```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
EXAMPLES = sorted(path.stem for path in ROOT.glob("examples/*.py"))
SLOW_EXAMPLES = {"touch_by_model", "exercise_boundary"}
WITH_COMMANDS = sorted(name for name, text in PAGES.items() if COMMAND.search(text))
SLOW_COMMANDS = {"chains", "command", "currencies", "files"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", sorted(name for name, text in PAGES.items() if "```py" in text))
def test_code_in_the_manual(page):
    namespace, runner = {}, doctest.DocTestRunner()
    for language, code in re.findall(r"```(python|pycon)\n(.*?)```", PAGES[page], re.DOTALL):
        if language == "python":
            exec(code, namespace)
        else:
            session = doctest.DocTestParser().get_doctest(code, namespace, page, None, 0)
            runner.run(session, clear_globs=False)
            namespace = session.globs
    assert runner.failures == 0


@pytest.mark.parametrize("page", sliced(WITH_COMMANDS, quick=set(WITH_COMMANDS) - SLOW_COMMANDS))
def test_commands_in_the_manual(page, capsys):
    """Each succeeds, and prints the lines that the page shows under it."""
    for arguments, shown in COMMAND.findall(PAGES[page]):
        assert main(shlex.split(arguments)) == 0
        printed = "\n".join(capsys.readouterr())
        lines = [line.rstrip() for line in printed.splitlines()]
        assert [x for x in shown.splitlines() if x not in ("...", *lines)] == [], printed


@pytest.mark.parametrize("name", sliced(EXAMPLES, quick=set(EXAMPLES) - SLOW_EXAMPLES))
def test_examples(name, capsys):
    found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed.split()
    if "PRINTED" in found:
        last_digit = {"lee_tables": 1e-4, "wang_table": 1e-5}[name]
        ours, theirs = found["OURS"] / last_digit, found["PRINTED"] / last_digit
        assert abs(ours.round() - theirs.round()).max() <= 1
        assert abs(ours - theirs)[..., :2].max() <= 1  # Lee's knock-outs


def test_the_site_lists_every_page():
    pages = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    assert set(re.findall(r"(\w+)\.md", str(pages))) == set(PAGES)
