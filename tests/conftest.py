import gc

import pytest
from hypothesis import HealthCheck, settings
from support import WEST

import jaxassess as ja
from jaxassess.cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Compiled programs pile up as millions of objects, which Python would search for garbage again and again.
gc.set_threshold(200_000, 10, 10)


@pytest.fixture(scope="session")
def west_fit():
    return ja.fit(WEST)


@pytest.fixture
def optimised(monkeypatch):
    """Every fit runs on optimised code, whatever ran before it, and the western model's is compiled."""
    monkeypatch.setenv("JAXASSESS_OPTIMISE", "always")
    ja.load_model(WEST).problem().compiled()


@pytest.fixture
def command(capsys):
    """Run the command line in this process, for its exit status, output and error output."""

    def call(*words):
        status = run([str(word) for word in words])
        return status, *capsys.readouterr()

    return call
