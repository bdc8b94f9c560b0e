import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import crlib

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,cause,z1\n1234.5,1,-0.25\n2.75,2,1.5\n0.125,0,3\n"
VALUES = [[1234.5, 1, -0.25], [2.75, 2, 1.5], [0.125, 0, 3]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": " " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with points": EUROPEAN.replace("1234", "1.234"),
    "thousands with spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "typographic minus": CLEAN.replace("-", "−"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "My study, exported 2024\n\n" + CLEAN,
    "padded title": "My study,,\n,,\n" + CLEAN,
    "long title between spaces": "The data of my own study\n" + CLEAN.replace(",", " "),
    "Excel's delimiter hint": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "a row of empty quotes": CLEAN + '"","",""\n',
    "a row of spaces between tabs": CLEAN.replace(",", "\t") + " \t \t \n",
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "write.csv": '"","time","cause","z1"\n"1",1234.5,1,-0.25\n"2",2.75,2,1.5\n"3",0.125,0,3\n',
    "bare row names": "time,cause,z1\n1,1234.5,1,-0.25\n2,2.75,2,1.5\n3,0.125,0,3\n",
    "write.table": '"time" "cause" "z1"\n"1" 1234.5 1 -0.25\n"2" 2.75 2 1.5\n"3" 0.125 0 3\n',
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return crlib.read_table(path, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, form):
    found = read(FORMS[form])
    assert list(found) == ["time", "cause", "z1"]
    assert found.values.tolist() == VALUES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert list(read(CLEAN.replace("time", "durée").encode(encoding)))[0] == "durée"


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        *((x, "cp1252") for x in ("durée", "größe", "España", "dose (µg)", "37 °C", "Tromsø")),
        ("příčina úmrtí, šťáva", "cp1250"),
        ("время", "cp1251"),
        ("θάνατος", "cp1253"),
        ("死亡,再発", "cp932"),
        ("北京,复发", "gbk"),
        ("사망", "cp949"),
    ],
)
def test_a_code_page_is_found_and_noted(read, label, encoding):
    found = read(("time,site\n" + "1.5,Bonn\n" * 50 + f'2,"{label}"\n').encode(encoding))
    assert found["site"].iloc[-1] == label and "option encoding" in found.attrs["notes"][0]


def test_the_encoding_can_be_set(read):
    polish = CLEAN.replace("time", "płeć").encode("cp1250")
    assert list(found := read(polish, encoding="cp1250"))[0] == "płeć" and not found.attrs["notes"]
    for wrong in ("utf-8", "no such thing"):
        with pytest.raises(crlib.DataError, match="option encoding"):
            read(polish, encoding=wrong)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_far_down_the_file(read, encoding):
    """Its first byte ends the first 8 MiB, so a reader that works in pieces cuts it in two."""
    start = ("time,site\n" + "1,a\n" * 100 + f"1,{'a' * 997}\n" * 8400)[: 2**23 - 1]
    assert read(f"{start}é\n".encode(encoding))["site"].iloc[-1][-1] == "é"


@pytest.mark.parametrize(("rows", "width"), [(300_000, 2), (1_200, 600)])
def test_a_column_of_codes_is_typed_as_a_whole(read, rows, width):
    names, rest = "".join(f",x{i}" for i in range(width - 1)), ",1" * (width - 1) + "\n"
    found = read(f"code{names}\n" + f"007{rest}" * rows + f"A12{rest}")
    assert found["code"].value_counts().to_dict() == {"007": rows, "A12": 1}


def test_true_and_false_are_not_text(read):
    found = read("time,died,moved\n1,TRUE,FALSE\n2,FALSE,NA\n")
    assert found["died"].tolist() == [True, False] and found["moved"].iloc[0] is False


@pytest.mark.parametrize("seed", range(60))
def test_any_table_survives_any_way_of_saving_it(read, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 40)
    table = pd.DataFrame(
        {
            "Time": rng.exponential(10.0 ** rng.integers(-3, 7), n),
            "event type": rng.choice(["death", "a, b; c", 'the "end"', "None", "$5 <x>"], n),
            "count": rng.integers(-2000, 2000, n),
            "größe": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
        }
    ).iloc[:, rng.permutation(4)]
    separator = str(rng.choice([",", ";", "\t", " ", "|"]))
    text = table.to_csv(
        sep=separator,
        decimal=str(rng.choice([".", ","])),
        index=False,
        na_rep=str(rng.choice(["NA", "."] + [""] * (separator != " "))),
        lineterminator="\n",
    )
    text = str(rng.choice(["", "Registry extract\n\n"])) + text + "\n" * rng.integers(3)
    text = text.replace("\n", str(rng.choice(["\n", "\r\n", "\r"])))
    content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    found = read(gzip.compress(content, mtime=0) if rng.random() < 0.3 else content)
    assert list(found) == list(table)
    for name in table:
        assert_array_equal(found[name], table[name])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time;cause\n1.234;1\n2.500;2\n", "ambiguous.*'1.234' at line 2"),
        ('time,cause\n"1,234",1\n17,2\n', "ambiguous.*'1,234' at line 2"),
        ("time,cause\n1.200,1\n950,2\n", "ambiguous.*'1.200' at line 2"),
        ("time,cause,z\n1.200,1,0.5\n950,2,1\n", "ambiguous.*'1.200' at line 2"),
        ("time,cause\n" + "950,1\n" * 3000 + "1.234,2\n", "ambiguous.*at line 3002"),
        ("time;cause\n1,5;1\n2.5;2\n", "ambiguous"),
        ("time,cause\n1,1\n2,5,2\n3,1\n", "Line 3 does not have"),
        ("time,cause\n" + "1,1\n" * 3000 + "2,5,2\n", "Line 3002 does not have"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Line 3 does not have"),
        ("1.5,1,0.3\n2.5,2,0.1\n", "No header"),
        ('time,site\n1,a\n2,"b\n3,c\n', "Line 3 .*unclosed quote"),
        ("time,cause\n", "no rows"),
        ("", "empty"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x81\x8d\xff", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"PK\x03\x04 not a workbook", "cannot be read"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_an_unclear_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(crlib.DataError, match=message):
        read(content)


def test_the_decimal_option_settles_an_ambiguous_file(read):
    content = "time;cause\n1.234;1\n2.500;2\n"
    assert read(content, decimal=",")["time"].tolist() == [1234, 2500]
    assert read(content, decimal=".")["time"].tolist() == [1.234, 2.5]


def test_a_row_of_units_is_skipped(read):
    found = read(CLEAN.replace("z1\n", "z1\ndays,code,mg\n"))
    assert "['days', 'code', 'mg']" in found.attrs["notes"][0]
    assert list(found) == ["time", "cause", "z1"] and found.values.tolist() == VALUES


def test_a_first_subject_with_no_numbers_is_not_a_row_of_units(read):
    found = read("time,age,sex\nlost,unknown,male\n1.5,40,female\n2,50,male\n")
    assert found["time"].tolist() == ["lost", 1.5, 2]


def test_a_row_of_missing_values_is_not_an_empty_row(read):
    found = read(CLEAN + "\nNA,NA,NA\n")
    assert found.index.tolist() == [2, 3, 4, 6] and found.loc[6].isna().all()


def test_a_stray_word_is_located_among_decimal_commas(read):
    with pytest.raises(crlib.DataError, match=r"line 5 \('soon'\)"):
        crlib.fit(read(EUROPEAN + "soon;1;2,5\n"), z2=None)


@pytest.mark.parametrize("pack", [bytes, lambda x: gzip.compress(x, 1)], ids=["plain", "packed"])
def test_the_size_limit(read, tmp_path, pack):
    with pytest.raises(crlib.DataError, match="size limit of 50,000,000 rows"):
        read(pack(b"time,cause\n" + b"1,1\n" * 50_000_001))
    (tmp_path / "data.csv").unlink()  # pytest would keep it


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_file_large_enough_to_be_read_in_parts(read, ending):
    lines = ["time,cause,z1", *(f"{i}.25,{i % 3},{i % 7}.0625" for i in range(400_000))]
    lines[300_001] = "NA,2,unknown"
    found = read(ending.join(lines))
    assert found.loc[400_001].tolist() == [399_999.25, 0, 5.0625]
    assert found["time"].isna().idxmax() == 300_002
    assert found.loc[300_001:300_003, "z1"].tolist() == [0.0625, "unknown", 2.0625]
    lines[200_001:] = [f"{line},9" for line in lines[200_001:]]
    with pytest.raises(crlib.DataError, match="Line 200002 does not have"):
        read(ending.join(lines))
