"""Tables and markers read the same in each encoding that people save them in."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdecode.support.tables import has_any_of, read_table, read_text
from rtdecode.support.text import short_text

WESTERN = ["a", "Tür", "ÄÖÜ", "ÉÈ", "Å", "°", "€", "½", "µV", "«a»", "…"]
OTHERS = ["łódź", "θ", "→", "日本語"]


@pytest.mark.filterwarnings("ignore:.* not UTF-8")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@given(data=st.data())
def test_a_short_table_is_read_as_it_was_written(encoding, data, tmp_path):
    words = WESTERN if encoding == "cp1252" else WESTERN + OTHERS
    cells = data.draw(st.lists(st.sampled_from(words), min_size=1, max_size=3))
    text = "marker,speech\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells))
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "table.csv") == text


def test_a_marker_is_read_as_it_was_written():
    assert [short_text(word.encode()) for word in WESTERN + OTHERS] == WESTERN + OTHERS
    assert [short_text(word.encode("cp1252")) for word in WESTERN] == WESTERN


@pytest.mark.parametrize(
    ("last_row", "is_kept"),
    [
        ("3,c,average,9", True),  # though 1 + 2 = 3, and 4 + 5 = 9
        ("3,c,average,", True),
        ("3,total,7,7", True),
        ("Total,,,9", False),
        ("3,Sum,,", False),
        ("Total,n/a,n/a,9", False),
        ("Total,2 files,,9 s", False),
        ("Mean,#DIV/0!,,4.5", False),
    ],
)
def test_only_a_row_of_totals_is_dropped(last_row, is_kept, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(f"marker,speech,rate,seconds\n1,a,slow,4\n2,b,fast,5\n{last_row}\n")
    assert len(read_table(path, has_any_of(["marker"]), "the markers").rows) == 2 + is_kept


@pytest.mark.parametrize(
    ("encoding", "note"),
    [("shift_jis", "こんにちは、世界"), ("gbk", "你好世界"), ("cp1251", "привет")],
)
@pytest.mark.parametrize("n_rows", [1, 2, 40])
def test_a_table_in_another_code_page_keeps_its_plain_cells(encoding, note, n_rows, tmp_path):
    text = "onset,note\n" + "".join(f"{n},{note}\n" for n in range(n_rows))
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    with pytest.warns(UserWarning, match="line 2 is not UTF-8"):
        lines = read_text(tmp_path / "table.csv").split("\n")
    assert [line.split(",")[0] for line in lines[1:-1]] == [str(n) for n in range(n_rows)]
