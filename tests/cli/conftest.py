"""Run a command line quietly, and check its exit code."""

import json
import shlex

import pytest

from eopt.cli import main


@pytest.fixture
def run(capsys):
    def run(line, code=0, raw=False):
        actual = main([*shlex.split(line), "--quiet"])
        printed = capsys.readouterr()
        assert actual == code, printed.err
        return json.loads(printed.out) if "--json" in line and not raw else printed

    return run
