import os

for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
os.environ["SPEY_CHECKUPDATE"] = "OFF"
os.environ["HEPSL_DEBUG"] = "1"

import json  # noqa: E402
from dataclasses import dataclass  # noqa: E402

import pytest  # noqa: E402
from click.testing import CliRunner  # noqa: E402

from hepsl.cli import hepsl  # noqa: E402
from tests.support import DATA  # noqa: E402


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs."""
    if not DATA.is_dir():
        reason = f"the real inputs are not in {DATA}; HEPSL_DATA names another folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture(scope="session")
def run():
    """Runs a command in this process, and checks its exit status. A traceback fails the test."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(hepsl, [str(argument) for argument in arguments], catch_exceptions=False)
        assert status is None or result.exit_code == status, result.stderr + result.stdout
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def example(tmp_path_factory, run):
    """The built-in example's folder. Tests only read it."""
    folder = tmp_path_factory.mktemp("example")
    run("example", folder)
    return folder


@pytest.fixture(scope="session")
def released(example, tmp_path_factory, run):
    """The example's release. Tests only read it."""
    folder = tmp_path_factory.mktemp("released")
    run("release", example / "recipe.yaml", "-o", folder)
    return folder
