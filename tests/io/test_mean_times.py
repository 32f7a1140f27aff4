import pytest

import qsd
from qsd.io.mean_times import read_mean_times


@pytest.mark.parametrize(
    "text",
    [
        "K,time,error\n10,100,5\n20,1000,20\n",
        "My runs\n\nSE;k;Mean time (generations)\n5,0;10;100,0\n20,0;20;1000,0\n",
        "K\tlog10_tau\trel_error\tw\n10\t2\t0.05\t0.1\n20\t3\t0.02\t0.1\n",
    ],
)
def test_spellings_of_one_table(tmp_path, text):
    (path := tmp_path / "times.csv").write_text(text)
    assert list(map(list, read_mean_times(path)[:4])) == [[10, 20], [2, 3], [0.05, 0.02], []]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("10,100\n20,1000\n", "no header"),
        ("N,time\n10,100\n", "needs the columns K"),
        ("K,time\n10,100\n20,-3\n", "line 3: the time must be above 0"),
        ("K,time,sd\n10,100,99\n", "spread of single runs"),
        ("K,time,censored\n10,100,1\n", "censored"),
        ("K,w,time\n10,0,100\n10,0.1,200\n", "varies w"),
        ("K,log10_tau,error\n10,2,0.1\n", "rel_error"),
        ("K\ttime\n10\t85.5\n20\t1,234\n", "decimals or thousands"),
        ("K;time\n1.000;12,5\n2.000;150,25\n", "decimals or thousands"),
        ("K,time,error (%)\n10,100,5\n", "unit is not understood"),
        ("K,time,tau\n10,2,3\n", "two columns"),
        ("K,log10_tau,format\n10,2,qsd-sweep-99\n", "newer format"),
    ],
)
def test_tables_that_would_mislead_are_refused(tmp_path, text, cause):
    (path := tmp_path / "times.csv").write_text(text)
    with pytest.raises(qsd.InputError, match=cause):
        read_mean_times(path)
