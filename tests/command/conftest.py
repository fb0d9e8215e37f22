import pytest

from jaxbarrier_cli import main


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs it in an empty folder, and gives its status, its output and its notices."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())
