"""No guess about a file changes the answer in silence."""

import itertools
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eopt import InputError
from eopt.models import Problem, problem_around
from eopt.models.factors import roles
from eopt.models.sheets import added
from eopt.tables import columns, header, layout, read_table, summaries, units


def words_in(*modules):
    """Every word that a pattern of these modules spells out, so that a new one is tested too."""
    values = [value for module in modules for value in vars(module).values()]
    patterns = [value.pattern for value in values if isinstance(value, re.Pattern)]
    patterns += [words for words, _ in summaries._STATISTICS.values()]
    words = {w for p in patterns for w in re.findall(r"[^\W\d_]+", re.sub(r"\\\w", " ", p))}
    return sorted(words | {word[:-1] for word in words if word.endswith("s") and word[1:]})


PHRASES = ["StdOrder", "Run No.", "Sample ID", "ID (mm)", "Sample (%)", "Build type", "PtType"]
PHRASES += ["Block No", "Unnamed: 0", "Unnamed: 3", "Factor 1", "C1", "Y1", "design_weight", "#"]
PHRASES += ["Std. Dev.", "Grand total", "Var 1", "# 5 a", "center", "Model", "inf", "units:", "(g)"]
WORDS = words_in(roles, added, columns, header, layout, units) + PHRASES
NAMES = st.builds(
    lambda word, case: case(word), st.sampled_from(WORDS), st.sampled_from([str, str.title])
)
# Columns of numbers: repeated settings, serial numbers, doses, shares, and a last row that is the
# sum, the mean, the count or the least of those above it.
NUMBERS = [[-1, 1, -1, 1, 0, 0], [3, 1, 6, 2, 5, 4], [1, 2, 5, 10, 20, 50], [2, 4, 6, 8, 10, 12]]
NUMBERS += [[0.1, 0.3, 0.1, 0.2, 0.05, 0.25], [1, 2, 1, 4, 2, 10], [1, 5, 2, 4, 3, 3]]
NUMBERS += [[7, 2, 7, 2, 9, 5], [5, 9, 9, 7, 5, 5], [0, 1, 1, 0, 1, 0]]
LEVELS = [[0, 1, 0, 1, 0, 1], [0, 0, 1, 1, 2, 2], [0, 1, 0, 1, 2, 3], [0, 1, 2, 3, 4, 5]]


@pytest.fixture
def read(tmp_path):
    def read(text, name="t.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_table(tmp_path / name, **options)

    return read


def outcome(action):
    """What the action returns, or None if it is refused; and all that the user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, told = action(), []
        except InputError as error:
            result, told = None, [str(error)]
    return result, told + [str(warning.message) for warning in caught]


def assert_same_model_or_told(path, numbers, codes, names, levels):
    """Every column is a factor, but for labels that differ in every row, or else is named aloud."""
    table = pd.DataFrame(dict(zip(names, [*numbers, [levels[c] for c in codes]], strict=True)))
    table.to_csv(path, index=False)
    expected = set(names if len(set(codes)) < len(codes) else names[:-1])
    for pose in (Problem, problem_around):
        problem, told = outcome(lambda pose=pose: pose(read_table(path), "linear"))
        if problem is None:  # only for a last row that is labelled as the total, and is the total
            assert "row of totals" in told[0] and repr(names[-1]) in told[0]
            continue
        changed = expected ^ set(problem.factors)
        if pose is problem_around:  # a plan's blocks and weights are reported by `check`
            told += outcome(lambda p=problem: p.check(read_table(path)))[1] if changed else []
            changed -= {name for name in names if roles.holds_shares(table, name)}
        elif not changed:
            assert len(problem) == len(table)
            assert len(problem.parameters) == 3 + (len(set(codes)) - 1) * (len(expected) - 2)
        assert [name for name in changed if not any(repr(name) in line for line in told)] == []


@given(
    st.lists(st.sampled_from(NUMBERS), min_size=2, max_size=2, unique_by=str),
    st.sampled_from(LEVELS),
    st.lists(NAMES, min_size=3, max_size=3, unique_by=str.casefold),
    st.lists(NAMES, min_size=6, max_size=6, unique_by=str.casefold),
)
def test_names_change_no_model_in_silence(tmp_path_factory, numbers, codes, names, levels):
    path = tmp_path_factory.getbasetemp() / "clean.csv"
    assert_same_model_or_told(path, numbers, codes, names, levels)


@pytest.mark.slow
def test_no_special_word_changes_the_model_in_silence(tmp_path):
    for k, word in enumerate(WORDS):
        numbers, codes = [NUMBERS[k % 4], NUMBERS[4 + k % 6]], LEVELS[k % 3]
        levels = [*["aa", "bb", "cc"][: max(codes)], word]
        assert_same_model_or_told(tmp_path / "t.csv", numbers, codes, [word, "zz", "gg"], levels)
        assert_same_model_or_told(tmp_path / "t.csv", numbers, codes, ["xx", "zz", word], levels)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["run", "ID", "StdOrder", "Yield", "weight", "Block", "Notes"])
def test_what_the_user_names_wins_in_silence(name):
    table = pd.DataFrame({name: NUMBERS[1], "x": NUMBERS[0]})
    assert Problem(table, "linear", columns=[name, "x"]).factors == (name, "x")
    assert Problem(table, f"{name} + x", coded=True).factors == (name, "x")
    assert Problem(table, "linear", ignore=name).factors == ("x",)


@pytest.mark.parametrize(
    ("name", "cells"),
    [(name, [1, 2, 5, 10, 20, 50]) for name in ["Standard", "Sample", "Order", "Test"]]
    + [(name, [2, 4, 6, 8, 10, 12]) for name in ["ID (mm)", "ID_mm", "Tube ID"]]
    + [("Sample (%)", [3, 1, 6, 2, 5, 4]), ("Build type", ["AB", "BA"] * 3)]
    + [("PtType", [-1, 1] * 3), ("Pattern", ["+", "-"] * 3), ("Notes", ["dry", "wet"] * 3)],
)
def test_a_factor_with_a_clerical_name_is_kept(name, cells):
    table = pd.DataFrame({name: cells, "x": [1, 1, 4, 4, 9, 9]})
    with pytest.warns(UserWarning, match="is taken as a factor"):
        assert Problem(table, "linear").factors == (name, "x")


def test_row_numbers_under_no_name_are_no_factor_but_a_fields_rows_are(read):
    body = "0,1,A\n1,2,A\n2,4,A\n0,4,B\n1,2,B\n2,1,B\n"
    with pytest.warns(UserWarning, match="'row' .row numbers"):
        assert Problem(read(",dose,arm\n" + body), "linear").factors == ("dose", "arm")
    assert Problem(read("row,dose,arm\n" + body), "linear").factors == ("row", "dose", "arm")


def test_a_result_is_left_out_of_a_plan_only_if_it_varies_as_one():
    plan = pd.DataFrame({"x": [1, 1, 2, 2], "Yield": [5, 9, 5, 9]})
    with pytest.warns(UserWarning, match="taken as a factor"):
        assert problem_around(plan, "linear").factors == ("x", "Yield")


@pytest.mark.parametrize(
    "text",
    [
        "n,how\n2,mean\n2,sum\n4,mean\n4,sum\n8,mean\n8,sum\n",
        "load,gear\n10,low\n30,low\n20,high\n10,min\n30,max\n",
        "wall,x,y\nS,1,5\nE,2,1\nW,6,2\nN,3,3\n",
        "mix,a,b\nlean,2,2\nrich,6,6\nsalty,6,2\nsweet,2,6\nstd,2,2\n",
        "tube,x,y\n# 1,1,2\n# 2,2,1\n# 3,4,4\n# 4,5,1\n",
    ],
)
def test_a_clean_table_keeps_all_its_rows(read, text):
    assert len(outcome(lambda: read(text))[0]) == text.count("\n") - 1
    labelled = [
        name for name, cells in outcome(lambda: read(text))[0].items() if cells.dtype.kind == "O"
    ]
    assert outcome(lambda: read(text, categorical=labelled))[1] == []


def test_a_refused_summary_names_the_flag_that_makes_it_a_trial(read):
    text = "how,x\nmin,1\nmax,2\nsum,3\n"
    with pytest.raises(InputError, match="row 4.*totals.*'how' with --categorical"):
        read(text)
    assert len(read(text, categorical=["how"])) == 3


@pytest.mark.parametrize(
    "text",
    ["g,x\nA,1\nA,2\nSubtotal,3\nB,4\nB,5\nSubtotal,9\n", "g,x,y\nA,1,2\nB,2,7\nC,6,3\n,9,12\n"],
)
def test_subtotals_and_unlabelled_totals_get_a_warning(read, text):
    with pytest.warns(UserWarning, match="delete it if it is a summary"):
        read(text)


@pytest.mark.parametrize("first", ["control,nil,nil", "control,none,zero", "control,no N,no P"])
def test_a_first_trial_with_words_is_no_description(read, first):
    with pytest.raises(InputError, match="row 2, column 'N'"):
        Problem(read(f"plot,N,P\n{first}\nT1,50,0\nT2,0,50\nT3,50,50\n"), "linear")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_unit_does_not_change_how_a_number_is_read(read, separator, decimal):
    spellings = ["1.500", "1,500", "1 500", "1'500", "1.500,5", "1,500.5", "2,5", "−1.5e3"]
    for cell, other in itertools.product(spellings, ["7", "0.5", "0,5"]):
        found = []
        for unit in ("", " rpm"):
            rows = [("x", "z"), (cell + unit, other), ("500" + unit, "1")]
            text = "".join(f'"{x}"{separator}"{z}"\n' for x, z in rows)
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found.append(list(columns.numeric_values(read(text, decimal=decimal), "x")))
        assert found == [] or found == found[:1] * 2, (cell, other)


def test_thousands_before_a_unit(read):
    text = "speed;z\n750 rpm;1\n1.250 rpm;2\n"
    with pytest.warns(UserWarning, match="numbers in rpm"):
        assert list(columns.factor_values(read(text, decimal=","), "speed")) == [750, 1250]
    with pytest.warns(UserWarning, match="taken as labels.*--decimal"):
        assert list(columns.factor_values(read(text), "speed")) == ["750 rpm", "1.250 rpm"]


def test_a_word_among_quantities_makes_labels_aloud(read):
    with pytest.warns(UserWarning, match="taken as labels.*every cell as a number"):
        assert len(Problem(read("speed\noff\n500 rpm\n900 rpm\n"), "linear").parameters) == 3


def test_our_own_sheet_keeps_its_decimal_points(read):
    with pytest.warns(UserWarning, match="points are read as decimal marks"):
        assert list(read("run,x\n1,1.125\n2,2\n", decimal=",")["x"]) == [1.125, 2]


@pytest.mark.filterwarnings("ignore:.*read as numbers")
@pytest.mark.parametrize("form", ["x,z\n1 {0},0\n3 {0},0\n1 {0},1\n", "x,z\n{0},\n1,0\n3,0\n1,1\n"])
def test_units_are_compared_between_the_candidates_and_the_runs(read, form):
    for ours, theirs in [("mg", "g"), ("mM", "mm"), ("°C", "K"), ("min", "h"), ("MPa", "mPa")]:
        problem = Problem(read(form.format(ours)), "linear")
        runs = read(form.format(theirs), "runs.csv")
        message = f"in {theirs} in .*runs.csv, but in {ours} in the candidates"
        with pytest.raises(InputError, match=message):
            problem.check(runs)
        with pytest.raises(InputError, match=message):
            problem.run_sheet(1, made=runs)
    same = [("ml", "mL"), ("min", "minutes"), ("°C", "deg C"), ("ug/l", "µg/L"), ("RPM", "rpm")]
    for ours, theirs in [*same, ("h", "hrs"), ("℃", "°C"), ("m2", "m²"), ("s", "sec")]:
        rows = Problem(read(form.format(ours)), "linear").regressors(read(form.format(theirs)))
        assert list(rows[:, 1]) == [-1, 1, -1]


def test_a_unit_in_the_header_or_in_only_some_cells_is_compared_too(read):
    problem = Problem(read("x (mg)\n1\n3\n"), "linear")
    with pytest.raises(InputError, match="is in g in .*, but in mg"):
        problem.check(read("x (mg)\n1 g\n3 g\n"))
    with pytest.raises(InputError, match="give all in one of 'g', 'mg'"):
        problem.check(read("x (mg)\n1 mg\n3 g\n"))


GAPS = (
    "id,x,g,cost,remark\na,1,A,1,\nb,NA,B,1,redo\n,2,B,1,\nd,4,,1,\ne,5,A,?,\nf,6,B,2,\ng,3,NA,1,\n"
)


@pytest.mark.parametrize(
    ("model", "options", "kept"),
    [
        ("linear", {}, [2, 4, 7]),
        ("linear", {"ignore": "cost"}, [2, 4, 6, 7]),
        ("linear", {"columns": ["x"]}, [2, 4, 5, 6, 7, 8]),
        ("x", {"costs": "1 + cost"}, [2, 4, 5, 7, 8]),
        ("cost ~ x", {"where": "g != 'B'"}, [2, 6]),
    ],
)
def test_only_the_columns_in_use_make_a_candidate_incomplete(read, model, options, kept):
    table = read(GAPS)
    with pytest.raises(InputError, match="--drop-incomplete"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Problem(table, model, **options)
    problem, told = outcome(lambda: Problem(table, model, **options, drop_incomplete=True))
    assert list(problem.rows(np.arange(len(problem))).index) == kept
    assert f"{3 if 'where' in options else 7 - len(kept)} of 7 candidates are left out" in told[0]
    pd.testing.assert_frame_equal(table, read(GAPS))


def test_numbers_beside_missing_values_follow_the_file(read):
    table = read("x;t;g\n1.500;1 h;-\nNA;2 h;+\n2,5;n/a;+\n2.000;3 h;+\n4;1 h;NA\n", decimal=",")
    problem = outcome(lambda: Problem(table, "linear", drop_incomplete=True))[0]
    assert problem.rows([0, 1]).to_dict("list") == {
        "x": [1500, 2000],
        "t": ["1 h", "3 h"],
        "g": ["-", "+"],
    }
    table["g"] = table["g"].astype("category")  # which says that NA is a level
    assert len(outcome(lambda: Problem(table, "linear", drop_incomplete=True))[0]) == 3


def test_blocks_of_the_runs_made_are_found_or_asked_for():
    problem = Problem({"x": [-1, 1]}, "linear")
    made = pd.DataFrame({"x": [-1, -1, 1, 1], "Block No": [1, 1, 2, 2]})
    assert problem.run_sheet(2, made=made, blocks=1).value == pytest.approx(1 / 3)
    with pytest.warns(UserWarning, match="count as one block.*'Jour'"):
        problem.run_sheet(2, made=made.rename(columns={"Block No": "Jour"}), blocks=1)
    with pytest.warns(UserWarning, match="row 1, 3: column 'Block No' is empty"):
        problem.run_sheet(2, made=made.assign(**{"Block No": [1, None, 2, None]}), blocks=1)


@pytest.mark.parametrize("cells", [[3, 8, 11, 6], [24, 26.5, 25, 25.1], [0.25, 0.26, 0.24, 0.26]])
def test_weights_that_are_no_shares_get_a_warning(cells):
    problem = Problem({"x": [-1, 1]}, "linear")
    plan = pd.DataFrame({"x": [-1, -1, 1, 1], "Weight": cells})
    with pytest.warns(UserWarning, match="'Weight' .* taken as the design's weights.*--ignore"):
        problem.check(plan)
    assert outcome(lambda: problem.check(plan, weights="Weight"))[1] == []


@pytest.mark.filterwarnings("error")
def test_a_factor_or_a_block_is_not_suspected_of_counting_runs():
    plan = pd.DataFrame({"N": [0, 1, 0, 1], "rep": [1, 1, 2, 2]})
    assert Problem({"N": [0, 1]}, "linear").check(plan, blocks="rep").value == pytest.approx(1)


def test_a_row_that_is_empty_in_every_factor_is_no_run(read):
    plan = read("a,b,,key\n-1,-1,,p\n1,-1,,q\n-1,1,,r\n1,1,,s\n,,,t\n")
    with pytest.warns(UserWarning, match="row 6: skipped"):
        assert problem_around(plan, "linear", columns=["a", "b"]).check(
            plan
        ).value == pytest.approx(1)
    with pytest.raises(InputError, match="row 1, column 'a': the cell is empty"):
        Problem({"a": [0, 1]}, "linear").check(pd.DataFrame({"a": [0, None, 1]}))
