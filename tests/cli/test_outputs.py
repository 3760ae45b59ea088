"""The command loses nothing: not what a person added, and not half of its own files."""

import errno
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from matplotlib.image import imread
from openpyxl.comments import Comment
from openpyxl.styles import Font

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "released"  # written by 0.1.0 for GRID
GRID = "--factor temp=300:400:7 --factor cat=A,B --model quadratic"
LINE = "--factor x=-1:1:5 --model quadratic"
SHEET = f"design {GRID} --runs 12 --effort 0.05"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and a shell")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unmarked(monkeypatch):
    monkeypatch.delattr(os, "setxattr", raising=False)


@pytest.fixture
def marked():
    try:
        os.setxattr(".", "user.test", b"")
    except (AttributeError, OSError):
        pytest.skip("no extended attributes here")


def snapshot():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def assert_kept(run, line, name):
    path = Path(name)
    before, copy = path.read_bytes(), f"{path.stem}.1{path.suffix}"
    printed = run(f"{line} {name} --json", raw=True)
    assert f"kept as {copy}" in printed.err
    assert json.loads(printed.out)["copies"] == {name: copy}
    assert Path(copy).read_bytes() == before != path.read_bytes()


def other_level(text):
    return text.replace(",A\n", ",B\n", 1)


TEXT_EDITS = {
    "a remark": lambda t: t.replace(",A\n", ",A,redo this one\n", 1),
    "a line below": lambda t: t + "made on Monday\n",
    "a title": lambda t: "Trial 7\n" + t,
    "a renamed header": lambda t: t.replace("temp", "temp (K)"),
    "a column yet to fill": lambda t: t.replace("\n", ",\n").replace("cat,", "cat,yield"),
    "the setting reached": lambda t: t.replace(",400,", ",398.5,", 1),
    "another level": other_level,
    "a run dropped": lambda t: t[: t.index("\n12,") + 1],
    "a run renumbered": lambda t: t.replace("\n2,", "\n20,"),
    "unreadable": lambda t: '\1\2"' + t,
}


@pytest.mark.parametrize("edit", TEXT_EDITS)
def test_an_edited_sheet_is_kept(run, unmarked, edit):
    run(f"{SHEET} --out p.csv")
    Path("p.csv").write_text(TEXT_EDITS[edit](Path("p.csv").read_text()), newline="")
    assert_kept(run, f"{SHEET} --out", "p.csv")


BOOK_EDITS = {
    "another sheet": lambda s: s.parent.create_sheet("notes").append(["dry first"]),
    "a comment": lambda s: setattr(s["B2"], "comment", Comment("too hot", "me")),
    "a formula": lambda s: s.cell(2, 1, "=0+1"),
    "bold": lambda s: setattr(s["A1"], "font", Font(bold=True)),
    "a width": lambda s: setattr(s.column_dimensions["A"], "width", 30),
    "a name": lambda s: setattr(s, "title", "Monday"),
    "a setting": lambda s: s.cell(2, 2, 398.5),
}


@pytest.mark.parametrize("edit", BOOK_EDITS)
def test_an_edited_workbook_is_kept(run, edit):
    book = openpyxl.load_workbook(RELEASED / "runs.xlsx")
    BOOK_EDITS[edit](book.active)
    book.save("p.xlsx")
    assert_kept(run, f"design {GRID} --out", "p.xlsx")


def test_a_result_in_a_column_of_the_candidates_is_kept(run, unmarked):
    Path("c.csv").write_text("x,z,yield\n1,0,\n1,2,\n9,0,\n9,2,\n")
    line = "design c.csv --model linear --columns x,z"
    run(f"{line} --runs 8 --out p.csv")
    assert run(f"{line} --out p.csv").err == ""
    Path("p.csv").write_text("run,x,z,yield\n1,9,0,50.1\n2,1,0,\n")
    assert_kept(run, f"{line} --runs 4 --out", "p.csv")


RESULTS = "run,x,y\n1,-1,5\n2,0,6\n3,1,7\n"


@pytest.mark.parametrize(
    ("text", "refused"),
    [
        (RESULTS, True),
        (RESULTS.replace(",", ";"), True),
        ("Trial 7\n" + RESULTS, True),
        (RESULTS.replace("y\n", "y\n,mm,kg\n"), True),
        (RESULTS + ",mean,6\n", True),
        (RESULTS.replace("6", "6,redo"), False),
        (RESULTS + "Total,,18\n", False),
        (RESULTS.replace("x", "x (mm)"), False),
    ],
)
def test_results_are_refused_just_where_the_first_release_refused(run, text, refused):
    Path("p.csv").write_text(text)
    if refused:
        assert "would be lost" in run(f"design {LINE} --out p.csv", 2).err
        assert os.listdir() == ["p.csv"]
    assert_kept(run, f"design {LINE} {'--force' * refused} --out", "p.csv")


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx", "weights.tsv"])
def test_a_sheet_of_the_first_release_is_replaced_without_a_copy(run, name):
    Path(name).write_bytes((RELEASED / name).read_bytes())
    assert run(f"design {GRID} --runs 7 --effort 0.05 --out {name}").err == ""
    assert os.listdir() == [name]


@pytest.mark.parametrize(("table", "plot"), [("csv", "png"), ("tsv", "svg"), ("xlsx", "pdf")])
def test_reruns_leave_no_copies(run, unmarked, table, plot):
    Path(f"p.{table}").touch()
    for options in ("", "--runs 6"):
        run(f"design {LINE} {options} --out p.{table} --plot p.{plot} --certificate c.json")
        run(f"screen {LINE} --out k.{table} --certificate r.json {'--rule paper' * bool(options)}")
    assert set(os.listdir()) == {f"p.{table}", f"p.{plot}", f"k.{table}", "c.json", "r.json"}
    assert plot != "png" or imread("p.png").ndim == 3


def test_the_mark_tells_another_problem_from_an_edit(run, marked):
    run(f"screen {LINE} --out p.csv")
    run(f"{SHEET} --out p.csv")
    assert os.listdir() == ["p.csv"]
    Path("p.csv").write_text(other_level(Path("p.csv").read_text()))
    assert_kept(run, f"design {GRID} --out", "p.csv")


@pytest.mark.parametrize(
    ("line", "name", "old", "new"),
    [
        (f"design {LINE} --plot", "p.svg", "</g>", "<text>ours</text></g>"),
        (f"design {LINE} --certificate", "c.json", "{", '{\n "note": "for the referee",'),
        (f"screen {LINE} --certificate", "r.json", "{", '{\n "note": "for the referee",'),
        (f"screen {LINE} --core", "k.csv", "0\n", ""),
    ],
)
def test_other_outputs_are_kept_too(run, unmarked, line, name, old, new):
    run(f"{line} {name}")
    Path(name).write_bytes(Path(name).read_bytes().replace(old.encode(), new.encode(), 1))
    assert_kept(run, line, name)


def test_a_copy_takes_a_free_name_and_is_made_once(run):
    for text in ("first", "second", "first"):
        Path("k.csv").write_text(text)
        run(f"screen {LINE} --out k.csv --core k.1.csv")
    kept = b"x\n-1\n0\n1\n"
    assert snapshot() == {"k.csv": kept, "k.1.csv": kept, "k.2.csv": b"first", "k.3.csv": b"second"}


@posix
def test_links_and_modes(run):
    Path("real.csv").write_text("notes")
    os.chmod("real.csv", 0o600)
    os.link("real.csv", "hard.csv")
    os.symlink("real.csv", "p.csv")
    assert_kept(run, f"design {LINE} --out", "p.csv")
    assert Path("p.csv").is_symlink()
    assert Path("real.csv").read_text().startswith("x,weight")
    assert Path("hard.csv").read_text() == "notes"
    assert not os.path.samefile("hard.csv", "p.1.csv")
    assert {os.stat(name).st_mode & 0o777 for name in os.listdir()} == {0o600}


@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_at_the_second_file_changes_none(run, monkeypatch, older, step, failure):
    if older:
        run(f"screen {LINE} --out a.csv")
        Path("b.csv").write_text("notes")
    before, real, calls = snapshot(), getattr(os, step), []

    def second_fails(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise failure
        return real(*arguments)

    monkeypatch.setattr(os, step, second_fails)
    code = 2 if isinstance(failure, OSError) else 130
    error = run(f"screen {GRID} --out a.csv --core b.csv", code).err
    assert error in ("eopt: error: cannot write b.csv: No space left\n", "eopt: interrupted\n")
    assert snapshot() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("line", "code", "error"),
    [
        ("--help >/dev/full", 1, "cannot write to stdout: No space left on device"),
        ("--version >&-", 1, "cannot write to stdout: it is closed"),
        ("desing 2>/dev/full", 2, None),
        ("desing 2>&-", 2, None),
    ],
)
def test_a_full_or_closed_stream_gives_no_traceback(line, code, error):
    command = f"{shlex.quote(sys.executable)} -m eopt {line}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (code, "")
    assert done.stderr == (f"eopt: error: {error}\n" if error else "")


def test_files_are_written_though_nobody_reads_the_summary(run, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stdout", closed)
    assert run(f"design {LINE} --out p.csv", 1).err.count("\n") == 1
    assert os.listdir() == ["p.csv"]


def test_warnings_come_before_the_error_that_they_explain(run):
    Path("c.csv").write_text("x,metal\n0,Zinc\n1,Zinc\n0,Iron\n1,Iron\n1,ZINC\n")
    warning, error = run("design c.csv --model interactions", 2).err.splitlines()
    assert warning.startswith("eopt: warning:") and "ZINC" in warning
    assert error.startswith("eopt: error:")


def test_a_plot_of_too_many_factors_is_refused_before_the_work(run, monkeypatch):
    monkeypatch.delattr("eopt.models.Problem.design")
    factors = " ".join(f"--factor x{i}=0,1" for i in range(11))
    assert "10" in run(f"design {factors} --model linear --plot p.png", 2).err


@pytest.mark.parametrize("name", ["p.csv", "p.xlsx"])
def test_carried_cells_are_no_edit(run, unmarked, name):
    Path("c.csv").write_text("x;well;price;day\n0;1E1;2,50;2024-01-02\n1,125;1E2;3,00;=1\n")
    for options in ("--runs 2", "", "--runs 9", ""):
        run(f"design c.csv --model linear --columns x --decimal , {options} --out {name}")
    assert set(os.listdir()) == {"c.csv", name}
