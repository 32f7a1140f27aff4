"""No cell of a spreadsheet is lost, and no spreadsheet crashes the reader or passes its limit."""

import datetime
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
from qsd.io.sheets import sheet_rows
from qsd.io.source import opened
from qsd.io.workbooks import read_workbook
from qsd.tables.cells import UNCALCULATED
from tests.workbooks import (
    ERRORS,
    Formula,
    cells_of,
    ods,
    ods_of_rows,
    xls,
    xlsb,
    xlsx,
    xlsx_of_rows,
    zipped,
)

each_format = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])
MATRIX = [[None, "a", "b"], ["a", 0.5, Formula(0.25)], ["b", Formula(""), 0.5]]


def rows_of(content):
    """By the reader itself, without its child process."""
    _, _, *rows = read_workbook("book", content, None, 1e8)
    return dict(rows)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "book").write_bytes(content)
        return tmp_path / "book"

    return save


plain = st.integers(-9, 9) | st.sampled_from(list(ERRORS))
places = st.tuples(st.integers(0, 6), st.integers(0, 30))


@each_format
@given(cells=st.dictionaries(places, plain | plain.map(Formula) | st.just("word"), min_size=1))
def test_every_cell_keeps_its_place_and_its_value(write, cells):
    left = min(column for _, column in cells)
    found = {
        (line - 1, left + column): value
        for line, row in rows_of(write(cells)).items()
        for column, value in enumerate(row)
        if value != ""
    }
    assert found == {at: x.result if isinstance(x, Formula) else x for at, x in cells.items()}


@each_format
def test_a_chain_is_read_from_stored_values_and_refused_for_an_error(saved, write):
    chain = qsd.load_chain(saved(write(cells_of(MATRIX, 3, 2))), "substochastic")
    assert chain.mean_times == pytest.approx([3, 2])
    # Under the header, a row of errors could pass for a row of units.
    errors = dict.fromkeys([(1, 1), (1, 2)], Formula("#DIV/0!"))
    with pytest.raises(qsd.InputError, match="cell B2 holds the error #DIV/0!"):
        qsd.load_chain(saved(write(cells_of(MATRIX) | errors)), "substochastic")


def test_an_error_is_not_the_name_of_a_state(saved):
    edges = [["from", "to", "p"], ["a", "b", 0.5], ["a", Formula("#N/A"), 0.5]]
    with pytest.raises(qsd.InputError, match="cell B3 holds the error #N/A"):
        qsd.load_chain(saved(xlsx(cells_of(edges))))


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_formula_that_was_never_calculated(saved, write):
    content = write(cells_of([[0.5, Formula(None)], [0, 0.5]]))
    assert rows_of(content)[1][1] == UNCALCULATED
    with pytest.raises(qsd.InputError, match="cell B1 is a formula with no stored value"):
        qsd.load_chain(saved(content), "substochastic")


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('<c t="e" s="0" r="B1"><v>#REF!</v></c>', "#REF!"),
        ("<c t='e'><v>#REF!</v></c>", "#REF!"),
        ('<x:c r="B1" t="e">\n<x:v>#NUM!</x:v></x:c>', "#NUM!"),
        ('<c r="B1"><f t="shared" si="0"/></c>', UNCALCULATED),
        ('<c r="B1" t="str"><f>A1</f></c>', UNCALCULATED),
        ('<c r="B1"><f>A1</f><v/></c>', UNCALCULATED),
        ('<c r="B1"><f>A1-1</f><v>0</v></c>', 0),
    ],
)
def test_the_ways_to_write_an_xlsx_cell(cell, text):
    assert rows_of(xlsx_of_rows(f"<row><c><v>1</v></c>{cell}</row>")) == {1: [1, text]}


def test_the_zero_that_stands_in_for_a_result():
    row = "<row><c><v>0</v></c><c><f>1/4</f><v>0</v></c><c><f>2</f><v>2</v></c></row>"
    assert rows_of(xlsx_of_rows(row, '<calcPr fullCalcOnLoad="1"/>')) == {1: [0, UNCALCULATED, 2]}


def test_an_error_that_calamine_does_not_know_is_named(saved):
    with pytest.raises(qsd.InputError, match=r"cell A1.*#SPILL!"):
        qsd.load_chain(saved(xlsx_of_rows('<row><c t="e"><v>#SPILL!</v></c></row>')))


@pytest.mark.parametrize(
    ("attributes", "shown", "text"),
    [
        ('table:formula="1" office:value-type="float" office:value="0"', "Err:503", "#Err:503"),
        ('table:formula="1" office:value-type="string" office:string-value=""', "#WERT!", "#WERT!"),
        ('table:formula="1" office:value-type="float" office:value="2"', "###", 2),
        (
            'office:value-type="date" office:date-value="2020-01-31"',
            "31.1.",
            datetime.date(2020, 1, 31),
        ),
        ("", "0.5", "0.5"),
    ],
)
def test_the_ways_to_write_an_ods_cell(attributes, shown, text):
    cell = f'<table:table-cell table:number-columns-repeated="2" {attributes}>'
    cell += f"<text:p>{shown}</text:p></table:table-cell>"
    row = f'<table:table-row table:number-rows-repeated="2">{cell}</table:table-row>'
    assert rows_of(ods_of_rows(row)) == {1: [text, text], 2: [text, text]}


def test_dates_and_errors_reach_a_table_as_text(saved):
    book = openpyxl.Workbook()
    book.active.append([datetime.date(2020, 1, 31), datetime.datetime(2020, 2, 1, 12), "#N/A"])
    book.save(stream := io.BytesIO())
    with opened(saved(stream.getvalue())) as source:
        ((_, cells, _),) = sheet_rows(source, 1e8)
    assert cells == ["2020-01-31", "2020-02-01 12:00:00", "#N/A"]


@each_format
@pytest.mark.parametrize("far", ["note", "#REF!"])
def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(write, far):
    with pytest.raises(qsd.LimitError, match=r"reach to IV60000, needs at least 991 MB"):
        rows_of(write(cells_of(MATRIX) | {(59999, 255): far}))


def test_repeated_cells_count_only_if_they_hold_something():
    def repeated(attributes):
        return ods_of_rows(
            '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
            f'table:number-columns-repeated="1000" {attributes}/></table:table-row>'
        )

    assert rows_of(repeated("")) == {}
    with pytest.raises(qsd.LimitError, match="ALL1000000"):
        rows_of(repeated('office:value-type="float" office:value="1"'))


@pytest.mark.skipif("sys.platform != 'linux'", reason="the limit is one on address space")
def test_the_limit_holds_where_the_estimate_falls_short(saved):
    row = '<table:table-row><table:table-cell table:number-columns-repeated="10000" '
    row += f'office:value-type="string" office:string-value="{"x" * 10**5}"/></table:table-row>'
    with pytest.raises(qsd.LimitError, match="more memory than the limit of 20 MB"):
        qsd.load_chain(saved(ods_of_rows(row)), max_memory="20MB")


def test_a_panic_is_one_clear_message(cli, saved):
    # A number's record becomes one that claims 255 merged ranges, and holds one.
    content = xls({(0, 0): 1.0, (255, 0): 1.0}).replace(b"\3\2\x0e\0\xff", b"\xe5\0\x0e\0\xff")
    run = cli("chain", saved(content))
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert "is not a readable spreadsheet, or is damaged" in run.err


def test_a_stray_cell_far_to_the_right_is_named(saved):
    with pytest.raises(qsd.InputError, match="row 2: column 16384 is 'note'"):
        qsd.load_chain(saved(xlsx(cells_of(MATRIX) | {(1, 16383): "note"})), "substochastic")


def test_other_archives_are_no_spreadsheets(saved):
    with pytest.raises(qsd.InputError, match=r"has no xl/workbook\.xml"):
        qsd.load_chain(saved(zipped({"word/document.xml": ""})))


@pytest.mark.parametrize("error", ["#DIV/0!", "#¡DIV/0!", "#ДЕЛ/0!", "#WERT!", "#NV", "Err:502"])
@pytest.mark.parametrize(
    "text",
    [
        "E;E;E|0,5;0,3;0,2|0;0;1",
        "E E E|0.5 0.3 0.2|0 0 1",
        "a,b,c|E,E,E|0.5,0.3,0.2|0,0,1",
        ",a,b,c|a,E,E,E|b,0.5,0.3,0.2|c,0,0,1",
        "p;from;to|0,5;a;a|0,5;a;b|E;b;a|E;b;c",
        "from,to,p|a,a,0.5|a,E,0.5",
    ],
)
def test_errors_in_a_chain_saved_as_text(saved, text, error):
    with pytest.raises(qsd.InputError, match=error):
        qsd.load_chain(saved(text.replace("|", "\n").replace("E", error).encode()))


@pytest.mark.parametrize("cell", ["#REF!", Formula(None)])
def test_an_error_is_no_site_and_no_year(saved, cell):
    model = qsd.Process(parameters={"R": 1}, start={"N": 5}, next={"N": "poisson(R * N)"})
    long = [["Site", "Year", "N"], *([cell, 2000 + t, n] for t, n in enumerate([5, 6, 70, 80]))]
    wide = [["Site", 2000, 2001, cell], ["a", 5, 6, 7], ["b", 1, 2, 3]]
    for rows in long, wide:
        with pytest.raises(qsd.InputError, match="spreadsheet's error"):
            qsd.estimate(model, saved(xlsx(cells_of(rows))), lifetime=False)
