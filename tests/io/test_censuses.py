"""Tables of counts, as ecologists save them. Each must give the steps that were counted."""

import datetime as dt
import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import qsd
from qsd.io.runs import read_runs

GROWTH = qsd.Process(parameters={"R": 1}, start={"N": 20}, next={"N": "poisson(R * N)"})
STAGES = qsd.Process(
    parameters={"f": 1},
    start={"J": 5, "A": 5},
    next={"J": "poisson(f * A)", "A": "binomial(J, 0.5)"},
)
PAPER = qsd.preset("fig4")
NORTH, SOUTH = [20, 23, 22, 30, 34], [9, 7, 12, 11, 15]
ONE = pd.DataFrame({"Year": range(1998, 2003), "N": NORTH})
TWO = pd.DataFrame(
    {"Site": ["North"] * 5 + ["South"] * 5, "Year": [*ONE.Year] * 2, "N": NORTH + SOUTH}
)
WIDE = TWO.pivot(index="Site", columns="Year", values="N").rename_axis(columns=None)


def steps_of(*runs):
    return sorted(pair for run in runs for pair in pairwise(run))


def read(data, model=GROWTH, columns=None):
    """The steps of the first count, and the warnings."""
    sample, reading = read_runs(data, 1e9, columns, model)
    counts = sample.counts[0] if model is PAPER else sample.states[0]
    steps = sorted((counts[row], counts[row + 1]) for row in sample.before)
    return steps, " ".join(reading.warnings)


@pytest.fixture
def saved(tmp_path):
    def save(table, name="counts.csv"):
        path = tmp_path / name
        if isinstance(table, str):
            path.write_text(table.replace("|", "\n"), encoding="utf-8")
        elif name.endswith("xlsx"):
            table.to_excel(path, index=False)
        else:
            table.to_csv(path, index=False)
        return path

    return save


@pytest.mark.parametrize(
    "heading",
    [
        *("Year", "yr", "YEAR (AD)", "census_year", "SurveyYear", "Year of census", "time_days"),
        *("Day", "week", "Month", "Census", "Survey no.", "season", "period", "step", "gen"),
        *("Date", "days since release", "time", "t", "Time (years)"),
    ],
)
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_headings_of_time(heading, model, saved):
    table = ONE.rename(columns={"Year": heading})[::-1]
    assert read(saved(table), model) == (steps_of(NORTH), "")


@pytest.mark.parametrize(
    "heading",
    [
        *("Site", "Site ID", "study_site", "population", "pop", "Replicate", "rep", "plot"),
        *("Location", "colony", "patch", "Island", "run"),
    ],
)
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_headings_of_runs(heading, model):
    for labels in TWO.Site, [3] * 5 + [1] * 5:
        table = TWO.assign(Site=labels).rename(columns={"Site": heading}).sort_values("N")
        assert read(table, model) == (steps_of(NORTH, SOUTH), "")


def dates(form, days):
    return [(dt.datetime(1998, 11, 15) + dt.timedelta(days=day)).strftime(form) for day in days]


# Winter counts, on either side of New Year; and monthly and weekly ones, a little early or late.
WINTERS, MONTHS, WEEKS = [40, 420, 770, 1155, 1500], [0, 33, 59, 92, 120], [0, 7, 15, 21, 28]


@pytest.mark.parametrize(
    "times",
    [
        *({"Date": dates("%Y-%m-%d", days)} for days in (WINTERS, MONTHS, WEEKS, range(5))),
        *({"Date": dates(form, MONTHS)} for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d")),
        *({"Date": dates(form, MONTHS)} for form in ("%d-%b-%y", "%B %d, %Y", "%b %Y", "%Y-%m")),
        {"time": dates("%Y-%m-%dT%H:%M:%S", WINTERS)},
        {"Date": pd.to_datetime(dates("%Y-%m-%d", WINTERS))},
        {"Date": np.add(36114, WINTERS)},
        {"Date": [f"01/06/{year}" for year in ONE.Year]},
        {"Season": ["1997/98", "1998/99", "1999/00", "2000/01", "2001/02"]},
        {"Winter": ["2008-09", "2009-10", "2010-11", "2011-12", "2012-13"]},
        {"Year": ["97", "98", "99", "00", "01"]},
        {"Day": [f"Day {day}" for day in range(8, 13)]},
        {"Month": ["Mar", "April", "May", "June", "Jul"]},
        {"Year": [1998, 1998, 1999, 1999, 1999], "Month": [11, 12, 1, 2, 3]},
        {"Month": ["Nov", "Dec", "Jan", "Feb", "Mar"], "Year": [1998, 1998, 1999, 1999, 1999]},
        {"Year": [1998, 1998, 1999, 1999, 1999], "Week": [51, 52, 1, 2, 3]},
        {"Year": [1998, 1998, 1998, 1999, 1999], "Week": [51, 52, 53, 1, 2]},
        {"Year": [1998] * 2 + [1999] * 3, "Month": [12, 12, 1, 1, 1], "Day": [30, 31, 1, 2, 3]},
        {"Year": [1, 1, 2, 2, 3], "Season": ["spring", "autumn"] * 2 + ["spring"]},
        {"Year": [1998, 1998, 1999, 1999, 2000], "Census": range(1, 6)},
        {"Year": ONE.Year, "Month": [6, 5, 7, 6, 5], "Day": [3, 28, 1, 9, 30]},
        {"Census": range(5), "Year": ONE.Year},
        {"generation": range(5), "Year": range(1998, 2008, 2)},
        {"Date": dates("%Y-%m-%d", WEEKS), "Time": ["09:30", "08:15", "10:00", "09:00", "07:45"]},
        {"Year": [1998, 1998, 1999, 1999, 1999], "DOY": [364, 365, 1, 2, 3]},
        {"Date": ["1998-02-01", "1999-10-01", "2000-06-01", "2001-01-15", "2002-11-30"]},
        {"Date": ["05/01/1999", "03/02/1999", "04/03/1999", "06/04/1999", "05/05/1999"]},
        {"Year": ONE.Year, "T": [12.5, 9.1, 14.2, 8.0, 11.3]},
        {"Day": range(5), "T": [12, 11, 14, 10, 13]},
        {"Date": dates("%A, %B %d, %Y", WEEKS)},
        {"Date": [f"15/06/{year}" for year in range(66, 71)]},
        {"Jahr": [1998, 1998, 1999, 1999, 1999], "Month": [11, 12, 1, 2, 3]},
    ],
    ids=lambda times: " ".join(f"{name}={next(iter(own))}" for name, own in times.items()),
)
def test_dates_and_parts_of_years(times, saved):
    table = pd.DataFrame(times | {"N": NORTH}).iloc[[4, 3, 2, 1, 0]].reset_index(drop=True)
    for data in table, saved(table), saved(table, "counts.xlsx"):
        assert read(data)[0] == steps_of(NORTH)


@pytest.mark.parametrize(
    "table",
    [
        TWO.assign(Site=["North", *[""] * 4, "South", *[""] * 4]),
        TWO.sort_values("Year").assign(Year=[y for year in ONE.Year for y in (year, None)]),
        TWO.assign(Site="North", Plot=[1] * 5 + [2] * 5),
        TWO.assign(Site=[1] * 5 + [2] * 5, Plot=1, Notes=["", "windy", *[""] * 8]),
        TWO.assign(
            Area=[1.5] * 3 + [2.5] * 7, Days=[3, 1, 4, 1, 5] * 2, Coverage=[""] * 9 + ["all"]
        ),
        TWO.rename(columns={"Year": "time"}).assign(extinct=0).sort_values("time"),
        TWO.drop(columns="Year"),
        TWO.drop(columns="Site"),
        TWO.drop(columns="Site")[::-1],
        TWO.assign(Year=range(1990, 2000)),
        TWO.assign(Year=range(1990, 2000)).rename(columns={"Site": "Standort"}),
        TWO.rename(columns={"Site": "Standort", "Year": "Jahr"})[::-1],
        TWO.rename(columns={"N": "Count"}),
        TWO.rename(columns={"N": "Population"}),
        pd.concat([TWO, TWO.groupby("Year").N.sum().reset_index().assign(Site="Total")]),
        pd.concat([TWO[:5], pd.DataFrame({"Site": ["North total"], "N": 129}), TWO[5:]]),
        pd.concat([TWO, pd.DataFrame({"Year": ["Total", "Mean"], "N": [183, 18.3]})]),
        pd.concat([TWO, pd.DataFrame({"Site": ["Source: the wardens"]})]),
        pd.concat([TWO, pd.DataFrame({"Site": "South", "Year": [1996, 1997]})]),
        TWO.rename(columns={"Site": "Replicate"}).assign(ID=range(10)),
        TWO.rename(columns={"Site": "Wetland"}).assign(Region="West", Year=range(1990, 2000)),
        TWO.assign(**{"": ["", "Total", 183, *[""] * 7]}),
        TWO.assign(Method=["total count"] * 9 + ["sample"])[["Method", *TWO]],
        pd.concat([TWO, ONE.assign(Site="Mean of sites")]),
        pd.concat([WIDE, WIDE.mean().round().to_frame("Avg").T]).rename_axis("Site").reset_index(),
        WIDE.reset_index(),
        WIDE.assign(Site=WIDE.index),
        WIDE.iloc[:, ::-1].add_prefix("X").reset_index(),
        WIDE.add_prefix("N_").assign(Total=WIDE.sum(axis=1)).reset_index(),
        WIDE.rename(columns=lambda y: f"{y}/{(y + 1) % 100:02}").reset_index(),
        WIDE.rename(columns=lambda y: dt.date(y, 6, 20)).reset_index(),
        WIDE.rename_axis("Year").reset_index(),
        *(
            WIDE.T.set_axis(names, axis=1).rename_axis("Year").reset_index()[::-1]
            for names in (["Site 1", "Site 2"], ["Plot A", "Plot B"], ["N_1", "N_2"], ["N", "N"])
        ),
    ],
)
@pytest.mark.parametrize("name", ["counts.csv", "counts.xlsx"])
def test_two_sites(table, name, saved):
    assert read(saved(table, name))[0] == steps_of(NORTH, SOUTH)


def test_frames_dicts_and_arrays():
    series = ONE.set_index("Year").N[::-1]
    dated = pd.DataFrame({"N": NORTH}, pd.date_range("2001", periods=5, freq="MS"))[::-1]
    unnamed = series.rename_axis(None).to_frame()
    for data in (
        series,
        dated,
        unnamed,
        ONE[::-1].to_dict("list"),
        ONE[::-1].to_records(index=False),
    ):
        assert read(data)[0] == steps_of(NORTH)
    assert read(ONE[::-1].to_numpy(), columns=["year", "N"])[0] == steps_of(NORTH)
    for data in TWO.set_index(["Site", "Year"])[::-1], WIDE:
        assert read(data)[0] == steps_of(NORTH, SOUTH)


def test_several_counts():
    both = TWO.rename(columns={"N": "J"}).assign(A=4)
    long = both.melt(["Site", "Year"], var_name="Stage", value_name="Count")
    across = long.pivot(index=["Site", "Stage"], columns="Year", values="Count").reset_index()
    paper = both.rename(columns={"J": "C", "A": "D"})
    for table in both[::-1], both.assign(population=both.J + 4), long[::-1], across:
        assert read(table, STAGES)[0] == steps_of(NORTH, SOUTH)
    with pytest.raises(qsd.InputError, match="some counts are missing for year 2000"):
        read(both.assign(A=both.A.where(both.Year != 2000)), STAGES)
    assert read(paper[::-1], PAPER) == (steps_of(NORTH, SOUTH), "")


def test_a_count_may_be_called_what_a_time_or_a_run_is():
    model = qsd.Process(
        start={"colony": 5, "day": 1}, next={"colony": "poisson(day)", "day": "day"}
    )
    table = ONE.rename(columns={"N": "colony"}).assign(day=[5, 4, 3, 2, 1])
    assert read(table, model) == read(table.drop(columns="Year"), model) == (steps_of(NORTH), "")


@pytest.mark.parametrize(
    "text",
    [
        'Year,N|2000,980|2001,"1,100"|2002,"2,000"',
        "Year;N|2000;980|2001;1.100|2002;2.000",
        "Year;N|2000;980|2001;1,100|2002;2,000",
        "Year,N|2000,980|2001,1 100|2002,2\u202f000",
        "Year,N|2000,980|2001,1'100|2002,2’000",
        'Year,N|"2,000",980|"2,001","1,100"|"2,002","2,000"',
        "N|980|1,100|2,000",
        "Census,,|Date:,2024-05-01||Year,N|2000,980|2001,1100|2002,2000",
    ],
)
def test_thousands_and_titles(text, saved):
    assert read(saved(text))[0] == steps_of([980, 1100, 2000])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Year,N|1995,8|1996,9|1999,7|2000,6|2002,5", r"missing for year 1997 to 1998, 2001\."),
        ("Year,N|1995,8|1996,NA|1997,|1998,6|1999,-|2000,5", "for year 1996 to 1997, 1999"),
        ("Site,1995,1996,1997|A,8,9,7|B,8,,7", "line 3: '1996'.* missing for year 1996"),
        ("Site,1995,1996,1998|A,8,9,7|B,8,6,7", "missing for year 1997"),
        ("Date,N|2001-01-15,8|2001-02-14,9|2001-03-15,7|2001-05-16,6", "for month 2001-04"),
        ("Date,N|2001-01-01,8|2001-01-08,9|2001-01-15,7|2001-01-29,6", "for week 2001-01-22"),
        ("Year,N|1995/96,8|1996/97,9|1998/99,7", "missing for year 1997/98"),
        ("Census,Year,N|1,1995,8|2,1996,9|3,1998,7", "missing for year 1997"),
        ("t,Year,N|1,1995,8|2,1996,9|3,1997,7|4,1999,7", "disagree"),
        ("time,N|0,8|1,9|2,7|5,6|6,4", "missing for time 3 to 4"),
        ("Year,N|1990,8|1992,9|1994,7", "missing for year 1991, 1993"),
        ("Year,N|1995,8|1996,9|1996,7|1997,6", "line 4: year 1996 is repeated"),
        ("Year,Visit,N|1995,1,8|1995,2,9|1996,1,7|1996,2,6", "1995 is repeated"),
        ("Year,Sex,N|1995,m,8|1996,m,9|1995,f,7|1996,f,6", "'Sex' divides the rows"),
        ("Jahr,See,N|1995,a,8|1995,b,9|1996,a,7|1996,b,6", "'See' divides the rows"),
        ("Site,Year,N|A,1995,8|B,1996,9|C,1997,7", "most rows are runs by themselves"),
        ("Site,Year,N|A,1995,8|A,1996,9|,1997,7", "line 4: 'Site' is missing"),
        ("Site,Year,N|Elm,1995,8|Elm,1996,9|elm,1997,7|Elm,1998,5", "both 'Elm' and 'elm'"),
        ("Site,N|Elm Bay,8|Elm Bay,9|ElmBay,7|ElmBay,5", "Are they the same"),
        ("Stage,1995,1996,1997|adult,8,9,7|young,3,4,5", "'Stage' divides the rows"),
        ("x,N|9,8|7,9|4,7|3,6", "'x' looks like a time"),
        ("when,N|Mar,8|Feb,9|Jan,7", "'when' looks like a time"),
        ("Zeit,N|3,8|2,9|1,7", "'Zeit' looks like a time"),
        (",N|0,8|1,9|3,7|4,6", "Column 1 looks like a time"),
        ("N|8|9||7|6", "line 5 follows a line with no counts"),
        ("Month,N|" + "|".join(f"{m % 12 + 1},9" for m in range(6, 18)), "as if a new year began"),
        ("Date,N|01/02/2001,8|03/02/2001,9|05/04/2001,7", "day may come first or second"),
        ("Date,N|2001-01-01,8|02/01/2001,9", "dates of one form"),
        ("Year,Month,N|2000/01,1,8|2000/01,2,9|2000/01,12,7", "in which year a month lies"),
        ("Year,N,|2000,950,|2001,1,200|2002,990,", "line 3: 'N' is followed by three digits"),
        ("Year,N,Notes|2000,950,wet|2001,1,050|2002,990", "followed by three digits"),
        ("Year (BP),N|3,8|2,9|1,7", "counts backwards"),
        ("Year,N|1995,8|1996,#DIV/0!|1997,7", "line 3: 'N' is '#DIV/0!'"),
        ("Year,N|1995,1.125|1996,0.875|1997,2.250", "must be a whole number"),
        ("Year,North,South|1995,8,3|1996,9,4", "repeat the names, as in year,N,N"),
        ("Year,N,Year,N|1995,8,1990,3|1996,9,1992,4", "two columns"),
        ("Site,1995,1996|A,8,9|B,5,6|Site,1997,1998|A,3,4", "line 4 looks like a second header"),
        ("Site,1,2,3|Year,1995,1996,1997|A,8,9,7", "line 2 looks like a second header"),
        ("Month,1995,1996|Jan,1,4|Feb,2,5|Mar,3,6", "'Month' divides the rows"),
        ("Site,Of,1995,1996|A,count,50,60|A,visits,3,4", "'Of' divides the rows"),
        ("Wetland,N1,N2,N3|Elm,8,9,7|Oak,50,60,40", "could be runs or times"),
        ("Treatment,Rep 1,Rep 2,Rep 3|wet,8,9,7|dry,50,60,40", "has the columns"),
        ("Wetland,N|Elm,8|Oak,50|Ash,20", "'Wetland' differs in each row"),
        ("Datum,N|Mai 2021,30|März 2021,20|Januar 2021,10", "'Datum' differs in each row"),
        ("Jahr,N|2004,40|2003*,30|2002,20|2001,10", "'Jahr' looks like a time"),
        ("Jahr,N|2005,50|2001,10|2011,40|2002,20", "'Jahr' looks like a time"),
        ("Survey,Jahr,N|1,2001,8|2,2002,9|3,2003,7|4,2005,5", "missing for year 2004"),
        ("Year,Visit,N|1995,1,8|1995,2,9|1995,3,7|1996,1,7|1996,2,6", "1995 is repeated"),
        ("Year,Visit,N|1995,1,8|1995,2,9|1996,3,7|1998,4,6", "disagree"),
        ("time,Sex,N|0,m,8|1,m,9|0,f,7|1,f,6", "'Sex' divides the rows"),
        ("years_ago,N|1,8|2,9|3,7", "counts backwards"),
        ("Number,Year,Pairs|1,1995,8|2,1996,9|3,1997,7", "has the columns"),
    ],
)
def test_what_is_unclear_is_refused_by_name(text, cause, saved):
    with pytest.raises(qsd.InputError, match=cause) as error:
        qsd.estimate(GROWTH, saved(text), lifetime=False)
    assert "remove" not in str(error.value).lower()


@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_validate_refuses_gaps_too(model):
    with pytest.raises(qsd.InputError, match="missing for year 2000"):
        qsd.validate_file(model, ONE.drop(index=2), start=None if model is GROWTH else "qsd")


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (TWO.drop(columns="Site"), "a new run was taken to begin"),
        (TWO.rename(columns={"Site": "See"}), "'See' was taken to name the runs"),
        (TWO.rename(columns={"Year": "Jahr"}), "'Jahr' was taken for the time"),
        (TWO.replace({"North": "a", "South": "A"}), "taken as two runs"),
        (pd.concat([TWO, pd.DataFrame({"Site": ["South"], "Year": 2003})]), "stopped alive"),
        (pd.concat([TWO, pd.DataFrame({"Site": ["Suoth"], "Year": 2003, "N": 9})]), "only row"),
        (WIDE.T.set_axis(["V1", "V2"], axis=1).rename_axis("Year").assign(Site="a"), "repeated"),
    ],
)
def test_a_guess_is_told(table, warning):
    steps, warnings = read(table)
    assert steps == steps_of(NORTH, SOUTH)
    assert warning in warnings


def test_the_advice_works():
    sites = WIDE.T.reset_index().assign(rain=[3, 1, 4, 1, 5])
    assert read(sites, columns=["year", "N", "N", "skip"]) == (steps_of(NORTH, SOUTH), "")
    parts = ONE.assign(N=[20, 23, None, 30, 34], run=list("aaabb"))
    assert read(parts)[0] == [(20, 23), (30, 34)]


@given(
    st.lists(st.lists(st.integers(1, 5000), min_size=2, max_size=6), min_size=1, max_size=4),
    st.sampled_from(["{}", "{}-06-15", "15/06/{}"]),
    st.sampled_from(["{}", "{:,}"]),
    st.randoms(use_true_random=False),
)
def test_the_order_of_rows_and_columns_does_not_matter(runs, year, count, random):
    rows = [
        {"Site": f"s{site}", "Year": year.format(1990 + 3 * site + t), "N": count.format(n)}
        for site, run in enumerate(runs)
        for t, n in enumerate(run)
    ]
    table = pd.DataFrame(random.sample(rows, len(rows)))[random.sample(list(rows[0]), 3)]
    table = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    assert read(table)[0] == steps_of(*runs)


def test_a_folder_of_runs(tmp_path, cli):
    (folder := tmp_path / "runs").mkdir()
    ONE[::-1].to_csv(folder / "north.csv", index=False)
    ONE.assign(N=SOUTH)[["N", "Year"]].to_excel(folder / "south.xlsx", index=False)
    for name in "README.txt", ".DS_Store":
        (folder / name).write_text("Counted in June.")
    (model := tmp_path / "model.toml").write_text(
        '[parameters]\nR = 1\n[start]\nN = 20\n[next]\nN = "poisson(R * N)"\n'
    )
    found = cli("estimate --no-lifetime --json --model", model, folder).json
    exact = sum(NORTH[1:] + SOUTH[1:]) / sum(NORTH[:-1] + SOUTH[:-1])
    assert found["estimates"]["R"]["value"] == pytest.approx(exact, rel=1e-4)
    assert (found["rows"], found["runs"], found["steps"]) == (10, 2, 8)
    assert "'README.txt'" in found["warnings"][0]
    words = "validate --no-lifetime --model", model, folder
    assert "10 rows of trajectories: 2 runs, 8 steps" in cli(*words).out
    assert cli(*words, "--json").json["steps"] == 8
    ONE.drop(index=2).to_csv(folder / "west.csv", index=False)
    assert "west.csv, line 4: year 2001 follows year 1999" in cli(*words).err


def test_a_folder_with_a_run_twice_is_refused(tmp_path):
    for name in "all.csv", "run1.csv":
        pd.DataFrame({"t": range(30), "N": range(1, 31)}).to_csv(tmp_path / name, index=False)
    with pytest.raises(qsd.InputError, match="the same run"):
        read(tmp_path)


@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_the_counts_of_validate_trajectories_are_read_alike(model):
    table = TWO.assign(Site=[1] * 5 + [2] * 5, C=TWO.N, D=4)[["Site", "Year", *model._counts]]
    plain = {name: table[name].to_numpy() for name in model._counts}
    exact = qsd.validate_trajectories(model, counts=plain, run=table.Site, diagnose=False)
    for counts, more in (
        (table[::-1], {}),
        (table[::-1].set_index("Year"), {}),
        (table.to_dict("list") | {"region": "West"}, {}),
        (table[::-1], {"time": table.Year[::-1]}),
    ):
        found = qsd.validate_trajectories(model, counts=counts, diagnose=False, **more)
        assert (found.runs, found.steps, found.p_value) == (2, 8, exact.p_value)
    with pytest.raises(qsd.InputError, match="Year has 3 entries"):
        qsd.validate_trajectories(model, counts=plain | {"Year": [1, 2, 3]})


@pytest.mark.parametrize("years", [TWO.Year, range(1990, 2000)], ids=["same", "successive"])
def test_labels_that_are_one_number(years, saved):
    table = TWO.assign(Site=["1.1"] * 5 + ["1.10"] * 5, Year=years)
    for data in table, saved(table), saved(table, "counts.xlsx"):
        assert read(data) == (steps_of(NORTH, SOUTH), "")


@pytest.mark.parametrize("label", ["Overall", "Gesamt", "North + South"])
def test_a_total_under_any_name_is_no_run(label, saved):
    long = pd.concat([TWO, TWO.groupby("Year").N.sum().reset_index().assign(Site=label)])
    for table in long, long.pivot(index="Site", columns="Year", values="N").reset_index():
        steps, warnings = read(saved(table))
        assert steps == steps_of(NORTH, SOUTH)
        assert "taken for their total" in warnings


def test_an_average_of_the_sites_is_no_run(saved):
    means = TWO.groupby("Year").N.mean().round().reset_index().assign(Site="Site average")
    assert read(saved(pd.concat([TWO, means])))[0] == steps_of(NORTH, SOUTH)


def test_a_code_for_a_missing_count_is_queried(saved):
    table = pd.DataFrame({"Year": [2001, 2002, 2003, 2004], "N": [31, 9999, 35, 40]})
    assert "If it stands for a missing one" in read(saved(table))[1]


def test_years_of_two_digits_across_the_top(saved):
    table = WIDE.set_axis(["98", "99", "00", "01", "02"], axis=1).reset_index()
    assert read(saved(table)) == (steps_of(NORTH, SOUTH), "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (f"Year,N ({unit})|1995,8|1996,9", "not in individuals")
            for unit in ("thousands", "x1000", "000s", "log10", "per ha", "ind./km²", "cumulative")
        ),
        ("Year,N|1995,8|1996,yes|1997,no", "line 3: 'N' is 'yes'"),
        ("Year,Count,n|1995,80,3|1996,90,4", "either 'n' or 'Count'"),
        ("t,N|0,5.000|1,6.000|2,0", "decimals or thousands"),
    ],
)
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_what_is_no_count_is_refused(text, cause, model, saved):
    with pytest.raises(qsd.InputError, match=cause):
        read(saved(text), model)


@pytest.mark.parametrize(
    "other",
    [
        {"group": [1, 2, 1, 2, 1]},
        {"stock": [12, 15, 11, 19, 3]},
        {"day": [0, 20, 43, 61, 85]},
        {"hours": [0.01, 0.03, 0.09, 0.1, 0.2]},
    ],
    ids=lambda other: next(iter(other)),
)
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_what_a_simulator_logs_beside_its_generations(other, model):
    steps, warnings = read({"generation": range(5), "N": NORTH} | other, model)
    assert (steps, warnings) == (steps_of(NORTH), f"Not used: the columns {next(iter(other))!r}.")


@pytest.mark.parametrize("time", ["Step", "t", "Year"])
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_an_iteration_may_be_a_run(time, model):
    table = pd.DataFrame({"iteration": [0] * 5 + [1] * 5, time: [*range(5)] * 2, "N": TWO.N})
    for data in table, table.assign(RunId=table.iteration):
        assert read(data, model)[0] == steps_of(NORTH, SOUTH)


def test_a_site_may_be_called_what_a_summary_is():
    table = TWO.replace({"North": "Max", "South": "All Saints"})
    assert read(pd.concat([table, ONE.assign(Site="East")])) == (steps_of(NORTH, SOUTH, NORTH), "")
    assert read(pd.concat([table, ONE.assign(Site="All sites")]))[0] == steps_of(NORTH, SOUTH)


def test_a_sheet_for_each_site(tmp_path):
    def save(south):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
            pd.DataFrame({"Notes": ["Counted in June."]}).to_excel(book, sheet_name="About")
            ONE.to_excel(book, sheet_name="North", index=False)
            south.to_excel(book, sheet_name="South", index=False)
        return path

    steps, warnings = read(path := save(ONE.assign(N=SOUTH)[::-1]))
    assert steps == steps_of(NORTH)
    assert f"give {path}:*." in warnings
    assert read(f"{path}:*") == (steps_of(NORTH, SOUTH), "")
    with pytest.raises(qsd.InputError, match="xlsx:South, row 4: year 2001 follows"):
        read(f"{save(ONE.drop(index=2))}:*")


@pytest.mark.parametrize("kind", [object, str], ids=["cell", "char"])
def test_dates_and_sites_in_a_matlab_file(kind, tmp_path):
    dates = np.array([f"{year}-06-15" for year in range(1999, 1989, -1)], kind)
    table = {"date": dates, "site": np.array(TWO.Site[::-1].tolist(), kind), "N": TWO.N[::-1]}
    savemat(path := tmp_path / "counts.mat", table | {"title": "Counts"})
    assert read(path) == (steps_of(NORTH, SOUTH), "")


@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_two_runs_in_a_matrix_are_no_types(model, tmp_path):
    path, counts = tmp_path / "counts.npz", np.array([NORTH, SOUTH])
    for matrix in counts, counts.T:
        np.savez(path, year=ONE.Year, N=matrix)
        assert read(path, model) == (steps_of(NORTH, SOUTH), "")
    np.savez(path, Jahr=ONE.Year, N=counts)
    assert "Not used: the arrays 'Jahr'" in read(path, model)[1]


def test_a_matrix_that_may_be_transposed(tmp_path):
    np.savez(path := tmp_path / "counts.npz", N=np.array([NORTH, SOUTH]).T)
    assert "transpose" in read(path)[1]


def test_two_months_of_each_year(saved):
    text = "Year,Month,N|2000,4,5|2000,10,6|2001,4,7|2001,10,9"
    steps, warnings = read(saved(text))
    assert steps == steps_of([5, 6, 7, 9])
    assert "6 generations apart" in warnings


def test_the_events_of_two_sites_may_alternate():
    model = qsd.Process(start={"N": 3}, events={"N -> 2 N": "N", "N ->": "N"})
    table = {"time": np.arange(6) / 7, "site": [1, 2] * 3, "N": [3, 9, 4, 8, 5, 7]}
    assert read(table, model) == (steps_of([3, 4, 5], [9, 8, 7]), "")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Site,1995,1996,1997|A,5,6,9|Site,1995,1996,1997|B,9,8,4", None),
        ("Site,Year,,|,1995,1996,1997|A,5,6,9|B,9,8,4", None),
        ("Forest,2001,5|Forest,2002,6|Forest,2003,9|Pond,2001,9|Pond,2002,8|Pond,2003,4", "run"),
        ("Ort,Jahr,Zahl|S,2001,5|S,2002,6|S,2003,9|N,2001,9|N,2002,8|N,2003,4", "run"),
        ("Ort,Jahr,Zahl N|a,2001,5|a,2002,6|a,2003,9|b,2001,9|b,2002,8|b,2003,4", "run"),
    ],
)
def test_no_header_is_data_and_no_data_a_header(text, columns, saved):
    found = read(saved(text), columns=columns and [columns, "year", "N"])
    assert found[0] == steps_of([5, 6, 9], [9, 8, 4])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Year,N|,(thousands)|2001,10|2002,20", "taken as single individuals"),
        ("Geese in millions|Year,N|2001,10|2002,20", "taken as single individuals"),
        ("Site,Year,N,Notes|A,2001,10,wet|A,2002,20,dry|#2,2001,5,wet", "left out as a comment"),
        ("Site,Date,N,Notes|A,2001-05-01,10,|A,2002-05-01,20,|#B,2001-05-01,5,wet", "as a comment"),
    ],
)
def test_what_stands_around_the_counts_is_queried(text, warning, saved):
    steps, warnings = read(saved(text))
    assert steps == [(10, 20)]
    assert warning in warnings


def test_a_file_that_sums_up_or_repeats_the_others(tmp_path):
    for name, counts in {"north": NORTH, "south": SOUTH, "sum": np.add(NORTH, SOUTH)}.items():
        ONE.assign(N=counts).to_csv(tmp_path / f"{name}.csv", index=False)
    steps, warnings = read(tmp_path)
    assert steps == steps_of(NORTH, SOUTH)
    assert "sum.csv, line 2 belongs to a run that is the sum" in warnings
    TWO.to_csv(tmp_path / "sum.csv", index=False)
    with pytest.raises(qsd.InputError, match="the same run"):
        read(tmp_path)


@pytest.mark.parametrize("unit", [pd.period_range("2001", periods=5, freq="W"), list("vwxyz")])
def test_an_index_that_is_not_understood_is_not_passed_over(unit):
    with pytest.raises(qsd.InputError, match="differs in each row"):
        read(pd.DataFrame({"N": NORTH}, unit)[::-1])


@pytest.mark.parametrize(
    "other",
    [
        {"treatment": ["warm"] * 10},
        {"patch": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]},
        {"births": [3, 1, 4, 1, 5, 9, 2, 6, 7, 3]},
        {"sim": [1] * 5 + [2] * 5, "id": range(10)},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("model", [GROWTH, PAPER], ids=["process", "paper"])
def test_a_simulator_may_stack_its_runs_beside_other_columns(other, model):
    table = {"generation": [*range(5)] * 2, "N": TWO.N} | other
    assert read(table, model)[0] == steps_of(NORTH, SOUTH)


def test_the_wall_clock_beside_the_time_of_events():
    model = qsd.Process(start={"N": 3}, events={"N -> 2 N": "N", "N ->": "N"})
    stamps = [f"2024-05-01 10:00:0{second}" for second in (1, 2, 2, 3, 9)]
    table = {"time": [0, 0.3, 0.35, 1.2, 1.3], "timestamp": stamps, "N": [3, 4, 5, 4, 3]}
    for data in table, table | {"timestamp": [*stamps[:2], "2024-05-01 10:00:02.5", *stamps[3:]]}:
        assert read(data, model)[0] == steps_of([3, 4, 5, 4, 3])


@pytest.mark.parametrize("heading", ["size", "count", "population"])
def test_a_size_beside_extinction_times_is_no_trajectory(heading):
    table = {"time": [31, 7, 112, 18, 60], heading: [140, 22, 610, 75, 300]}
    sample = read_runs(table, 1e9, None, GROWTH).sample
    assert sample.time.tolist() == table["time"]
    assert not sample.censored.any()


def test_a_lone_row_is_refused_without_a_numpy_warning(saved):
    with pytest.raises(qsd.InputError):
        read(saved("Census,Date,N|1,2001-01-15,8"))
    with pytest.raises(qsd.InputError):
        read(saved("time,Week,N|2001-01-15,3,8"), PAPER)


@pytest.mark.parametrize(
    "data",
    [
        {"N": ONE.set_index("Year").N[::-1]},
        {"N": ONE.set_index("Year").N[::-1], "Year": ONE.set_index("Year", drop=False).Year},
        ONE.set_index("Year", drop=False)[::-1],
    ],
)
def test_the_years_may_be_an_index(data):
    assert read(data)[0] == steps_of(NORTH)


@pytest.mark.parametrize("days", [10, 28])
def test_dates_that_slip_against_the_calendar_are_counted_in_days(days):
    table = pd.DataFrame({"Date": pd.date_range("2020-01-01", periods=25, freq=f"{days}D")})
    with pytest.raises(qsd.InputError, match=r"day 2020-01-02 to.*number them in a column"):
        qsd.estimate(GROWTH, table.assign(N=NORTH * 5))
    assert read(table.assign(N=NORTH * 5, generation=range(25)))[0] == steps_of(NORTH * 5)
