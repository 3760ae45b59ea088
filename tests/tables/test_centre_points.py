"""A trial that bears the name of a statistic."""

import pytest

from eopt.tables import read_table


@pytest.mark.parametrize("last", ["mean,0,0", "max,1,1"])
def test_one_full_row_within_the_ranges_is_a_trial(tmp_path, last):
    path = tmp_path / "t.csv"
    path.write_text(f"name,x,y\na,-1,-1\nb,-1,1\nc,1,-1\nd,1,1\n{last}\n")
    with pytest.warns(UserWarning, match="row 6 is read as a trial"):
        assert len(read_table(path)) == 5
