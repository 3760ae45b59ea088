"""Run the examples in README.md and docs/*.md, each page in order in a folder of its own.

```python blocks are executed. ```pycon blocks are doctests. In ```console blocks each `eopt`
command is run, and must print what is shown below it, where `...` stands for any text. It must
succeed, unless what is shown is an error. A run sheet that is shown whole may come
out as another that is about as good. Other commands, and other blocks, are not run.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from eopt.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_page(page, capsys):
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        code = re.sub(rf"(?m)^{block[1]}", "", block[3])
        line = text.count("\n", 0, block.start(3))
        if block[2] == "python":
            exec(compile("\n" * line + code, str(page), "exec"), names)
        elif block[2] == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), line)
            report = []
            runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = test.globs
        elif block[2] == "console":
            run_console(code, capsys)


def run_console(code, capsys):
    prompt = r"^\$ " if re.search(r"(?m)^\$ ", code) else r"^(?=eopt )"
    for entry in re.split(prompt, code.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        capsys.readouterr()
        commands = [shlex.split(command, comments=True) for command in line.split(" && ")]
        codes = [run_command(words[1:]) for words in commands if words[0] == "eopt"]
        printed = capsys.readouterr()
        fails = re.search(r"(?m)^eopt: (error|certificate rejected)", shown) is not None
        assert any(codes) == fails, f"{line}\n{printed.err}"
        if codes and shown.strip():
            got = re.sub(r"(?m)^eopt: \d+ s: .*\n", "", printed.err) + printed.out
            same = doctest.OutputChecker().check_output(shown, got, FLAGS)
            assert same or is_another_sheet(line, shown, got), f"{line}\n{got}"


def is_another_sheet(line, shown, got):
    """Whether a search, whose path depends on the processor, ended at a sheet about as good."""

    def value(text):
        return float(re.search(r"(?m)^λ1 +(\S+)", text)[1])

    if "--runs" not in line or "..." in shown:
        return False
    labels = [set(re.findall(r"(?m)^(?!Trade)[A-Z]\w+", text)) for text in (shown, got)]
    return labels[0] == labels[1] and value(got) == pytest.approx(value(shown), rel=0.03)


def run_command(words):
    try:
        return main(words)
    except SystemExit as stop:  # --help and --version
        return stop.code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    run_page(page, capsys)


@pytest.mark.parametrize(
    "block",
    [
        "python\nassert 1 == 2",
        "pycon\n>>> 1 + 1\n3",
        "console\neopt design --model linear",
        "console\n$ eopt design --factor x=0,1 --model linear\n...\nλ1 2 per run\n...",
        "console\n$ eopt design --factor x=0,1 --model linear\neopt: error: ...",
    ],
)
def test_a_wrong_example_fails(block, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text(f"```{block}\n```\n", encoding="utf-8")
    with pytest.raises(AssertionError):
        run_page(page, capsys)
