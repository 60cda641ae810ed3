import gzip
import io
import json
import os
import threading
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.inputs.formats import streams

HEADER = "type,rate,mean,second_moment\n"
CLEAN = HEADER + "chat,13,0.05,0.01\nvidéo,0.008,1250.5,2000000\nbatch,0.006,5,25.4\n"
TYPES = qs.Types([13, 0.008, 0.006], [0.05, 1250.5, 5], [0.01, 2e6, 25.4], names=["chat", "vidéo", "batch"])
FRAME = pd.read_csv(io.StringIO(CLEAN))
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="types.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qs.read_types(tmp_path / name, **options)

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no final line end": CLEAN.strip(),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250,5", "1.250,5").replace("2000000", "2.000.000"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"').replace("2000000", '"2,000,000"'),
    "thousands spaces": GERMAN.replace("1250", "1\u202f250").replace("2000000", "2\xa0000\xa0000"),
    "Swiss and Indian thousands": CLEAN.replace("1250", "1'250").replace("2000000", '"20,00,000"'),
    "percent and exponent": CLEAN.replace("0.05", "5%").replace("2000000", "2E+06"),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Rate and mean by type\nExported;2024-01-01\n\n" + GERMAN,
    "dashes for units": CLEAN.replace(HEADER, HEADER + ",-,-,-\n"),
    "title with a quote": '"Types", as of 5" disks\n' + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("batch", "# at night, only\nbatch"),
    "commented header": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "spaces before quotes": CLEAN.replace(",1250.5", ', "1,250.5"'),
    "delimiter after rows only": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "delimiter after header only": CLEAN.replace("\n", ",\n", 1),
    "header repeated": CLEAN.replace("batch", HEADER + "batch"),
    "footer": CLEAN + "\nSource: our own, rough, figures, of last, year\n(3 rows)\n",
    "units row": CLEAN.replace(HEADER, HEADER + ",1/s,s,s²\n"),
    "totals": CLEAN + "Total,13.014,1255.55,2000025.41\n",
    "totals of one column": CLEAN + "TOTAL:,13.014,,\n",
    "as typed": CLEAN.replace(HEADER, "Job Type,Arrival Rate (λ),Mean Service Time,E[S²]\n"),
    "numbered by pandas": FRAME.to_csv(),
    "names as pandas' index": FRAME.set_index("type").rename_axis(None).to_csv(),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "Markdown": "|type|rate|mean|second_moment|\n|---|--:|--:|--:|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.splitlines()[1:]),
    "gzip": gzip.compress(GERMAN.encode("cp1252")),
    "Parquet": FRAME.to_parquet(),
    "gzipped Parquet": gzip.compress(FRAME.set_index("type").to_parquet()),
    **{f"JSON {way}": FRAME.to_json(orient=way) for way in ("records", "columns", "index", "split", "table")},
    **{f"JSON {way} by name": FRAME.set_index("type").to_json(orient=way) for way in ("columns", "index", "split")},
    "JSON lists": json.dumps(FRAME.to_dict("list"), indent=1).encode("utf-16"),
    "JSON rows": json.dumps(ROWS),
    "JSON wrapped": json.dumps({"format": 1, "types": FRAME.to_dict("records")}),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "workbook": workbook(types=ROWS),
    "workbook with notes first": workbook(
        notes=[["rate", "per second"]], types=[["Title"], [], *([None, *r] for r in ROWS)]
    ),
    "workbook with text numbers": workbook(types=[*ROWS[:2], ["vidéo", "0,008", "1.250,5", 2e6], ROWS[3]]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_people_save_it_equals_the_clean_one(read, way):
    assert read(SAVED[way]) == TYPES


@pytest.mark.parametrize("way", ["CR CR LF", "utf-16", "cp1252", "titles", "footer", "JSON records", "JSON Lines"])
def test_the_size_of_blocks_does_not_matter(read, way, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 7)
    assert read(SAVED[way]) == TYPES


def test_frames_open_files_and_pipes_are_read_too(tmp_path):
    for source in (FRAME, FRAME.set_index("type"), FRAME.astype(str), FRAME.convert_dtypes(), io.StringIO(GERMAN)):
        assert qs.read_types(source) == TYPES
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[CLEAN.encode()], daemon=True).start()
    assert qs.read_types(tmp_path / "pipe") == TYPES


@pytest.mark.parametrize(
    "encoding, names",
    [
        ("cp1252", ["Größe", "café €5"]),
        ("cp1252", ["under 10 µs", "it’s", "très long"]),
        ("cp1251", ["Видео звонок", "Пакетная обработка", "Поиск"]),
        ("cp1250", ["Płatność kartą", "Wysyłka", "Obsługa zgłoszeń"]),
        ("cp932", ["ビデオ通話", "バッチ処理", "検索する"]),
    ],
)
def test_windows_code_pages_are_recognised_and_named(read, encoding, names):
    types = read((HEADER + "".join(f"{name},1,1,2\n" for name in names)).encode(encoding))
    assert list(types.names) == names
    assert any(encoding in note and "--encoding" in note for note in types.notes)


@pytest.mark.parametrize("mark", ",;\t|:^~ ")
def test_quoted_cells_may_hold_any_delimiter_and_a_line_end(read, mark):
    table = 'type,rate,mean,scv\n"é,""b""\nc",1,2,3\n'.replace(",", mark)
    assert read(table, delimiter=mark) == qs.Types([1], [2], scv=[3], names=[f'é{mark}"b"\nc'])


def test_the_encoding_can_be_given(read):
    assert read((HEADER + "č,1,1,2").encode("cp1250"), encoding="cp1250").names == ("č",)


def test_names_that_look_like_something_else_stay_text(read):
    names = ["NA", "007", "null", "1e3", "=1+1", "<b>", "$x$", "#1", "True", "a, b", "two\nlines", '5" disk', "'s"]
    frame = pd.DataFrame({"type": names, "rate": 1, "mean": 1, "cv": 1})
    assert list(read(frame.to_csv(index=False)).names) == names


def test_the_notes_say_how_the_table_was_read(read):
    types = read("Title\nName,Lambda,Mu,CV,Owner\na,1,4,1,x\nb,2,8,1,y\nTotal,3,,,\nEnd of report\n")
    assert types.notes == (
        'Read "Name" as the name, "Lambda" as the arrival rate, "Mu" as the service rate (1 / mean), '
        '"CV" as the coefficient of variation.',
        'Columns not used: "Owner".',
        "Skipped 1 row above the header, which is row 2.",
        "Left out 1 row with totals (row 5).",
        'Left out 1 row without numbers (row 6: "End of report").',
    )
    assert "as the service rate" in str(types)


@pytest.mark.parametrize(
    "table",
    [
        "rate (per hour),mean (min),std (s)\n30,1.5,45",
        "rate,mean,std\njobs/h,min,s\n30,1.5,45",
        "arrivals_per_hour,mean_min,cv (%)\n30,1.5,50",
        "rate/hour,mean [minutes],cv (%)\n30,1.5,50%",
    ],
)
def test_units_of_time_are_brought_to_that_of_the_mean(read, table):
    types = read(table)
    assert [*types.rate, *types.mean, *types.second_moment] == pytest.approx([0.5, 1.5, 1.5**2 + 0.75**2])
    assert any("from hours to minutes" in note for note in types.notes)


def test_durations_are_seconds_and_money_is_a_number(read):
    types = read("rate (1/min),mean,scv,cost\n6,0:01:30,0,$5\n12,250 ms,0,2 €")
    assert [*types.rate, *types.mean, *types.cost] == pytest.approx([0.1, 0.2, 90, 0.25, 5, 2])
    assert any("seconds" in note and "durations" in note for note in types.notes)


@pytest.mark.parametrize(
    "table, point, comma",
    [
        ('rate,mean,scv\n"1,234",1,1', 1234, 1.234),
        ("rate;mean;scv\n1,234;1;1", 1234, 1.234),
        ("rate;mean;scv\n1.234;1;1", 1.234, 1234),
    ],
)
def test_a_doubtful_mark_is_refused_until_the_flag_settles_it(read, table, point, comma):
    with pytest.raises(qs.InputError, match=r'row 2: "1.234" in "rate" is ambiguous(.|\n)*--decimal comma \(decimal='):
        read(table)
    assert read(table, decimal=".").rate == [point]
    assert read(table, decimal="comma").rate == [comma]


def test_another_column_can_prove_the_decimal_mark(read):
    assert read("rate;mean;scv\n1.234;0,5;1").rate == [1234]
    assert read("rate;mean;scv\n1.234;0.5;1").rate == [1.234]
    assert read("rate,mean,scv\n1.234,1,1").rate == [1.234]


def test_text_with_a_point_among_a_workbooks_whole_numbers_is_doubtful(read):
    book = workbook(a=[["rate", "mean", "scv"], [1, "4.808", 1], [2, 110, 1]])
    with pytest.raises(qs.InputError, match="ambiguous"):
        read(book)
    assert read(book, decimal="comma").mean.tolist() == [4808, 110]


def test_a_workbooks_real_numbers_ignore_the_decimal_mark(read):
    assert list(read(workbook(a=[["rate", "mean", "scv"], [1.234, 1, 1], ["2,5", 1, 1]])).rate) == [1.234, 2.5]


@pytest.mark.parametrize("last", ["Total,7,1,2", ",13.014,1,2"])
def test_a_doubtful_totals_row_is_refused_until_the_flag_settles_it(read, last):
    with pytest.raises(qs.InputError, match=r"row 5.* may be a totals row(.|\n)*--totals drop"):
        read(CLEAN + last)
    assert read(CLEAN + last, totals="drop") == TYPES
    assert len(read(CLEAN + last, totals="keep")) == 4


def test_a_named_type_whose_rate_is_the_sum_of_the_others_is_kept(read):
    assert len(read(HEADER + "a,1,1,2\nb,1,1,2\nc,1,1,2\nd,3,3,12")) == 4


def test_two_sheets_with_tables_need_the_flag(read):
    book = workbook(May=ROWS[:2], June=ROWS)
    with pytest.raises(qs.InputError, match=r'"May", "June".*--sheet'):
        read(book)
    assert read(book, sheet="june") == read(book, sheet=2) == TYPES
    with pytest.raises(qs.InputError, match='no sheet "July"'):
        read(book, sheet="July")


def test_a_sheet_that_understates_its_size_is_read_whole(read):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(SAVED["workbook"])) as old, zipfile.ZipFile(changed, "w") as new:
        assert b"A1:D4" in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:D4", b"A1:D2"))
    assert read(changed.getvalue()) == TYPES


@pytest.mark.parametrize(
    "content, message",
    [
        ("type,rate,mean\na,1,1", r"spread of service times is missing(.|\n)*scv is 1"),
        ("type,rate,maen,scv\na,1,1,1", 'If "maen" holds it, name it "mean"'),
        ("1,2,3\n4,5,6", "arrival rates is missing"),
        (HEADER + "a,1,1,2\n\nvideo,1,5,9", r'types.csv, row 4 \("video"\): second_moment 9 is below mean² = 25'),
        (HEADER + "a,NaN,1,2", r'row 2 \("a"\): "rate" is "NaN"'),
        (HEADER + "a,1,1,2\nb,1,,2", r'row 3 \("b"\): "mean" is missing'),
        (HEADER + "a,1,1,2\nb,1,1", r'row 3 \("b"\): "second_moment" is missing'),
        (HEADER + "a,1,1,2\nb,n/a,n/a,n/a", r'row 3 \("b"\): "rate" is "n/a"'),
        (HEADER + "a,1,1,2\nb,x,y,z\nc,1,1,2", r'row 3 \("b"\): "rate" is "x"'),
        (HEADER + "a,x,y,z\nc,1,1,2", r'row 2 \("a"\): "rate" is "x"'),
        (HEADER + "a,1,1,2\n#2,1,oops,2", r'row 3 \("#2"\): "mean" is "oops"'),
        (HEADER + "a,1,1,2\nAll,5,oops,2", r'row 3 \("All"\)'),
        (HEADER + "a,1,10²,2", '"mean" is "10²"'),
        (HEADER + "a,−1,1,2", r'row 2 \("a"\): rate is -1'),
        (HEADER + "a,1,1,2\na ,1,1,2", r'row 3 \("a"\): this name is a duplicate'),
        (HEADER + "a,0,5,1,2", "row 2.* has more cells than the header"),
        (HEADER + '"a,1,1,2\nb,1,1,2\n"c,1,1,2', "row 2: a cell opens a quote"),
        (HEADER + "a,1,1 s,2\nb,1,1,2", "mixes durations with bare numbers"),
        (HEADER, "no types below its header"),
        ("", "is empty"),
        ('{"rate": [1, 2], "mean": [1], "scv": [1, 1]}', 'lengths differ: "rate" has 2, "mean" has 1'),
        ('[{"rate": 1, "mean": 1, "scv": 1},\n{"rate": 1, "mean"', "line 2, column"),
        ('[{"rate": true, "mean": 1, "scv": 1}]', '"rate" is "True"'),
        (
            '[{"rate": 1, "mean": 1, "scv": 1}, {"rate": 1, "mean": 1, "scv": 1, "cost": 2}]',
            'record 1: "cost" is missing',
        ),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or incomplete gzip"),
        (SAVED["workbook"][:-50], "damaged workbook"),
        (SAVED["Parquet"][:-50], "damaged or incomplete Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls workbook"),
        (np.random.default_rng(0).bytes(3000), "not a table"),
        (workbook(a=[ROWS[0], ["a", "=1+1", 1, 2]]), "If it is a formula"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_bad_input_gets_the_place_and_the_cause(read, content, message):
    with pytest.raises(qs.InputError, match=message):
        read(content)


def test_bad_paths_and_options_are_named(read, tmp_path):
    for source, message in (
        (tmp_path / "none.csv", "cannot be read"),
        (tmp_path, "cannot be read"),
        (3, "Give a path"),
    ):
        with pytest.raises(qs.InputError, match=message):
            qs.read_types(source)
    for name in ("decimal", "totals", "encoding", "delimiter", "time_zone"):
        with pytest.raises(qs.InputError, match="--" + name.replace("_", "-")):
            read(CLEAN, **{name: "nonsense"})
    with pytest.raises(qs.InputError, match='Did you mean "decimal"'):
        read(CLEAN, decimals=",")
