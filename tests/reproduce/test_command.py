"""`python -m reproduce`, end to end. The experiments are computed once and shared."""

import json
import shutil
import subprocess
import sys
import tarfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import eopt
from eopt.errors import InputError
from reproduce import commands
from reproduce.__main__ import main
from reproduce.benchmark import store
from reproduce.claims import counts, theory, timings
from reproduce.claims import example as example_claims
from reproduce.experiments import studies
from reproduce.output import check, figures, files, report

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """A real run in a folder that holds nothing but another command's files."""
    out, computed, compute = tmp_path_factory.mktemp("out"), [], commands._compute
    for folder in (files.RESULTS, files.FIGURES):
        (out / folder).mkdir()
        (out / folder / "benchmark.txt").write_text("not ours")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(out)
        patch.setattr(commands, "_compute", lambda *a: computed.append(compute(*a)) or computed[0])
        assert main([]) == 0
    return out, *computed[0]


@pytest.fixture
def stored(fresh, tmp_path, monkeypatch):
    """A copy of the committed results, for commands that reuse the computation above."""
    monkeypatch.setattr(commands, "_compute", lambda *arguments: fresh[1:])
    for folder in (files.RESULTS, files.FIGURES):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def snapshot(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_a_run_writes_the_committed_files_and_leaves_others_alone(fresh):
    for folder in (files.RESULTS, files.FIGURES):
        assert (fresh[0] / folder / "benchmark.txt").read_text() == "not ours"
        ours, committed = (
            {path.name for path in (root / folder).iterdir() if "benchmark" not in path.name}
            for root in (fresh[0], ROOT)
        )
        assert ours == committed


def test_no_theorem_and_none_of_our_own_results_differs(fresh):
    for title in ("The theory (Section 2)", "Beyond the paper"):
        assert {claim.verdict for claim in fresh[2][title]} == {"exact", "consistent"}


def test_check_accepts_the_committed_results_and_writes_nothing(stored, capsys):
    before = snapshot(stored)
    assert main(["--check", "--out", str(stored)]) == 0, capsys.readouterr().out
    assert snapshot(stored) == before


def test_check_names_each_altered_result(stored, capsys):
    results = stored / files.RESULTS
    data = json.loads((results / "claims.json").read_text(encoding="utf-8"))
    claims = {claim["id"]: claim for section in data["sections"].values() for claim in section}
    claims["feasible"]["measured"]["n"] = 14700
    claims["deleted-quadratic-coarse"]["measured"]["deleted"] = 9000
    claims["deleted-quadratic-coarse"]["tolerances"]["deleted"]["absolute"] = 1e9  # in vain
    claims["slip-trace"]["verdict"] = "exact"
    claims["support"]["ours"] = "0, 1, 2"
    claims["lemma-2"]["id"] = "lemma-9"
    (results / "claims.json").write_text(json.dumps(data))
    lines = (results / "quadratic_random_kept.csv").read_text().splitlines(keepends=True)
    (results / "quadratic_random_kept.csv").write_text("".join(lines[:400] + lines[420:]))
    shutil.copy(results / "interaction_design.csv", results / "quadratic_design.csv")
    shutil.copy(results / "quadratic_certificate.json", results / "interaction_certificate.json")
    edit(results / "quadratic_exact_design.csv", "\n0,-1.0,-1.0,", "\n0,-1.0,-1.0,1")
    edit(results / "interaction_coarse_pilot.csv", "\n0,-1.0,", "\n0,-0.5,")
    edit(results / "curves.csv", "quadratic,D,0.316,14701", "quadratic,D,0.316,701")
    edit(results / "studies.json", '"deleted": 12', '"deleted": 2')
    (stored / files.FIGURES / "figure1.pdf").unlink()
    (results / "quadratic_removal.json").unlink()
    forged = eopt.RemovalCertificate.load(results / "interaction_removal.json")
    forged = replace(forged, _removal=forged._removal._replace(proofs=()))
    edit(results / "interaction_random_aligned_witness.csv", "\n0,1,", "\n0,1,9,")
    for name in ("interaction", "interaction_coarse", "quadratic_coarse"):
        forged.save(results / f"{name}_removal.json")

    assert main(["--check", "--out", str(stored)]) == 1
    printed = capsys.readouterr().out
    for cause in [
        "feasible: n is 14701, but 14700 is stored",
        "deleted-quadratic-coarse: deleted is",
        "slip-trace: verdict is 'erratum'",
        "support: ours is",
        "lemma-2: not in claims.json",
        "lemma-9: in claims.json",
        "REPORT.md does not say",
        "quadratic_random: from the stored pilot",
        "quadratic_design.csv: λ1 is",
        "interaction_certificate.json:",
        "the exact proof fails",
        "x1 and x2 are not those",
        "curves.csv:",
        "studies.json: seed 0",
        "figure1.pdf is missing",
        "quadratic_removal.json: No such file",
        "interaction_removal.json: nothing proves that",
        "interaction_coarse_removal.json: nothing proves that",
        "interaction_random_aligned_removal.json: from the stored pilot and witness",
        "quadratic_random_removal.json does not cover 20 of",
    ]:
        assert cause in printed


@pytest.mark.parametrize(("version", "claims"), [(1, 61), (2, 64)])
def test_results_of_each_release_pass_by_their_numbers(
    fresh, stored, capsys, monkeypatch, version, claims
):
    results = stored / files.RESULTS
    shutil.rmtree(results)
    results.mkdir()
    with tarfile.open(ROOT / f"tests/released/results_format_{version}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (stored / member.name).write_bytes(archive.extractfile(member).read())
    assert list(check._studies(stored, fresh[1])) == []  # --full now has more studies than these
    theirs = {"studies": files.read_studies(stored), "timings": files.read_timings(stored)}
    found = replace(fresh[1], **theirs)  # as a run in that folder has
    computed = found, commands.judge(found)
    monkeypatch.setattr(commands, "_compute", lambda *arguments: computed)
    assert main(["--check", "--out", str(stored)]) == 0, capsys.readouterr().out
    assert f"match: {claims} claims" in capsys.readouterr().out
    assert "`--full` adds it" in report.report(files.records(computed[1]))

    edit(results / "claims.json", '"n": 3717', '"n": 3716')
    assert main(["--check", "--out", str(stored)]) == 1
    assert capsys.readouterr().out == "mismatch: coarse: n is 3717, but 3716 is stored\n"
    (results / "claims.json").write_text('{"format": 1, "sections": {}}')
    assert main(["--check", "--out", str(stored)]) == 1


def test_a_run_ends_by_comparing_its_results_with_those_that_it_replaces(
    stored, monkeypatch, capsys
):
    monkeypatch.setattr(figures, "render", lambda results: [])
    edit(stored / files.RESULTS / "claims.json", '"verdict": "exact"', '"verdict": "differs"')
    assert main(["--out", str(stored)]) == 0
    assert capsys.readouterr().out.endswith("CHANGED: 1 of 64\n  grid: differs → exact\n")
    assert main(["--out", str(stored)]) == 0
    assert capsys.readouterr().out.endswith("files are the same as those that they replace.\n")


def test_each_kind_of_row_has_its_own_verdict(fresh):
    verdicts = {claim.id: claim.verdict for section in fresh[2].values() for claim in section}
    for verdict, names in {
        "exact": ["theorem-1", "no-loss-quadratic", "no-loss-interaction", "screen-interaction"],
        "mostly": ["closer-deletes-more", "less-powerful"],
        "erratum": ["slip-trace", "slip-elfving", "slip-elfving-signs", "slip-coarse-range"],
        "note": ["slip-interval", "slip-lp", "no-formula"],
    }.items():
        assert {verdicts[name] for name in names} == {verdict}


def test_the_proofs_of_removal_are_sharp_and_small(fresh):
    for model, kept in [("quadratic", 325), ("interaction", 9)]:
        path = fresh[0] / files.RESULTS / f"{model}_removal.json"
        assert len(eopt.RemovalCertificate.load(path).keep) == kept
        assert path.stat().st_size < 50_000


def test_the_report_quotes_the_benchmark_and_check_ignores_its_times(fresh, tmp_path):
    for folder in (files.RESULTS, files.FIGURES):
        (tmp_path / folder).mkdir()
    path, said = tmp_path / files.RESULTS / "benchmark.json", []
    path.write_text("{")
    assert commands._timings(tmp_path, said.append) == {} and "no times are quoted" in said[0]

    def page(sections):
        sections = sections | {"Time and memory (Section 3)": [claim.record() for claim in rows]}
        return report.report(sections)

    rows = list(timings.claims(replace(fresh[1], timings={})))
    assert "Does deletion pay?" not in page(files.records(fresh[2]))

    name, details = "deletion-quadratic-80", {"pilot": 0.5, "deletion": 0.25, "final": 1, "kept": 9}
    records = {
        (name, solver): store.Record(name, solver, "done", seconds=[time], n=14701, details=details)
        for solver, time in [("whole-clarabel", 7), ("coarse-clarabel", 1.75)]
    }
    path.write_text(store.dumps(store.Results(store.environment(1, 12), records)))
    (tmp_path / files.FIGURES / "benchmark_deletion.png").touch()
    old, rows = rows, list(timings.claims(replace(fresh[1], timings=files.read_timings(tmp_path))))
    text = page(files.records(fresh[2]))
    assert "in 1 of 1 cases with Clarabel" in text.partition("| Quantity")[0]
    assert text.count("1.8 s\\* (4×)") == 1
    assert "Deletion saves the memory" not in text
    assert "| 0.5 s, 0.25 s, 1 s |" in text and "(../figures/benchmark_deletion.png)" in text
    for ours, theirs in zip(rows, old, strict=True):
        assert list(check._claim(ours, theirs.record(), current=True)) == []


def test_the_committed_report_quotes_the_committed_benchmark():
    """If this fails, run `python -m reproduce` after the benchmark."""
    text = (ROOT / files.RESULTS / "REPORT.md").read_text(encoding="utf-8")
    quoted = files.read_timings(ROOT)
    assert all(words in text for words in quoted.values())
    assert ("## Does deletion pay?" in text) == bool(quoted)


def test_the_conclusions_follow_the_verdicts(fresh):
    sections = files.records(fresh[2])
    for words in ("loses no support point", "saves the memory", "attains their count"):
        assert words in report.report(sections)
    for record in (record for section in sections.values() for record in section):
        if record["id"] in ("no-loss-interaction", "support", "memory"):
            record["verdict"] = "differs"
    opening = report.report(sections).partition("| Quantity")[0]
    assert "loses no support point" not in opening and "is reproduced" not in opening
    assert "We find otherwise in `no-loss-interaction`, `support`, `memory`." in opening
    assert "saves the memory" not in opening


def test_verdicts_follow_the_results(fresh):
    results = fresh[1]
    run = results.runs["quadratic", "coarse"]
    keep = np.setdiff1d(run.deletion.keep, results.proof.support[:1])
    unsafe = replace(run, deletion=run.deletion._replace(keep=keep))
    altered = replace(results, runs=results.runs | {("quadratic", "coarse"): unsafe})
    assert next(c for c in theory.claims(altered) if c.id == "theorem-1").verdict == "differs"

    assert example_claims._no_loss(altered, "quadratic").verdict == "differs"

    # The paper's count is inside the range, but only 1% of the trials reach it.
    low = [
        trial._replace(deleted=12000 if trial.setting in ("0", "1") else min(trial.deleted, 11196))
        for trial in results.studies.trials
    ]
    altered = replace(results, studies=replace(results.studies, trials=low))
    claim = counts.deleted(altered, "quadratic", "random")
    assert (claim.verdict, claim.values["percentile1"].value) == ("differs", 99)


def test_the_studies_can_be_recomputed(fresh, monkeypatch):
    for name, value in [("SEEDS", 1), ("TOLERANCES", ()), ("OPTIMAL_PILOTS", 2)]:
        monkeypatch.setattr(studies, name, value)
    monkeypatch.setattr(studies, "SEDUMI_SEEDS", 1)
    stored = {trial[:4]: trial for trial in fresh[1].studies.trials}
    trials = studies.measure("clarabel", fresh[1].supports, lambda message: None).trials
    assert len(trials) == (14 if find_spec("sedumipy") else 9)
    for trial in trials:
        assert trial.support_lost == 0
        assert trial.value == pytest.approx(stored[trial[:4]].value, rel=1e-4)


def test_without_sedumi_its_stored_trials_are_kept(fresh):
    stored = fresh[1].studies
    others = [trial for trial in stored.trials if "sedumi" not in trial.study]
    merged = studies.Studies(others, {}).with_sedumi_from(stored)
    assert len(others) < len(merged.trials) and sorted(merged.trials) == sorted(stored.trials)
    assert "sedumipy" in merged.with_sedumi_from(stored).provenance["sedumi"]["versions"]
    assert stored.with_sedumi_from(merged) == stored


def test_figure_1_shows_the_kept_points_and_areas_proportional_to_weight(fresh):
    run, ax = fresh[1].runs["quadratic", "coarse"], figures.deletion(fresh[1], "quadratic").axes[1]
    cells = ax.images[0].get_array()
    assert (cells.count(), cells.sum()) == (14701, len(run.deletion.keep))
    assert cells[:, 80 - 26].all() and not cells[:, 20].any()  # x1 = -0.325 stays, -0.75 goes
    areas, weights = ax.collections[0].get_sizes(), run.final.weights
    assert areas == pytest.approx(figures.AREA * weights[weights > 1e-6])


@pytest.mark.parametrize("failure", [InputError("no figure"), KeyboardInterrupt()])
def test_a_failed_run_leaves_the_earlier_results_whole(stored, monkeypatch, failure):
    def fail(results):
        raise failure

    monkeypatch.setattr(figures, "render", fail)
    (stored / files.RESULTS / "REPORT.md").write_text("earlier")
    before, listing = snapshot(stored), set(stored.rglob("*"))
    assert main(["--out", str(stored)]) in (2, 130)
    assert (snapshot(stored), set(stored.rglob("*"))) == (before, listing)


def test_a_file_that_cannot_be_written_stops_all_the_others(tmp_path):
    (tmp_path / files.FIGURES / "second").mkdir(parents=True)
    with pytest.raises(InputError, match="second: it is a folder"), files.staged(tmp_path) as new:
        new[files.RESULTS, "first"], new[files.FIGURES, "second"] = "1", "2"
    assert snapshot(tmp_path) == {}


def test_an_unwritable_folder_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").write_text("text")
    assert main(["--out", str(tmp_path / "file" / "below")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot write to" in line


@pytest.mark.parametrize(
    ("name", "text", "arguments", "cause"),
    [
        ("other.json", "", ["--check"], "claims.json: No such file"),
        ("claims.json", '{"format": 1, "sec', ["--check"], "cannot read"),
        ("claims.json", '{"format": 4}', ["--check"], "its format is 4"),
        ("studies.json", '{"format": 1}', [], "it has no 'trials'"),
        ("studies.json", '{"format": 1, "trials": [], "provenance": {}}', [], "incomplete"),
    ],
)
def test_unreadable_results_get_one_line(tmp_path, capsys, name, text, arguments, cause):
    (tmp_path / files.RESULTS).mkdir()
    (tmp_path / files.RESULTS / name).write_text(text)
    assert main([*arguments, "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_closed_stdout_gets_one_line_and_the_files_are_written(stored, monkeypatch, capsys):
    monkeypatch.setattr(figures, "render", lambda results: [])
    (stored / files.RESULTS / "REPORT.md").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        assert main(["--out", str(stored)]) == 2
    assert capsys.readouterr().err.endswith("\nreproduce: cannot write to stdout: it is closed\n")
    assert (stored / files.RESULTS / "REPORT.md").is_file()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
def test_a_full_stdout_gets_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "reproduce", "--help"]
        done = subprocess.run(command, cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "reproduce: cannot write to stdout: No space left on device\n"


def test_help_mentions_the_benchmark_and_hands_over_to_it(capsys):
    for arguments, text in [
        (["--help"], "reproduce benchmark"),
        (["benchmark", "--help"], "--quick"),
    ]:
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 0
        assert text in capsys.readouterr().out
