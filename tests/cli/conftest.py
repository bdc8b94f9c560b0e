from importlib.metadata import entry_points

import pytest
from click.testing import CliRunner


@pytest.fixture(scope="session")
def main():
    """The command, as it is installed."""
    return entry_points(group="console_scripts")["crlib"].load()


@pytest.fixture
def run(main, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)
