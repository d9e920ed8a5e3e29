import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files.text import CODE_PAGES, decode
from pipefront.studies.document import Document


@pytest.mark.parametrize(
    ("words", "codec"),
    [
        ("Depósito Cañada", "cp1252"),
        ("Behälter Straße", "cp1252"),
        ("Ø m³/s €/m °C", "cp1252"),
        ("Depósito m³/h", "cp1252"),
        ("Château Nó1 Süd", "cp1252"),
        ("配水池 節點 自來水", "cp950"),
        ("Příbram", "cp1250"),
        ("Узел Труба", "cp1251"),
        ("گره لوله", "cp1256"),
        ("供水管网 节点", "gbk"),
        ("節点 配水池", "cp932"),
        ("절점 배수지", "cp949"),
        ("节点 گره é", "utf-8"),
        ("节点 گره é", "utf-8-sig"),
        ("节点 گره é", "utf-16"),
        ("节点 گره é", "utf-16-le"),
        ("节点 گره é", "utf-16-be"),
        ("节点 گره é", "utf-32"),
    ],
)
def test_text_is_read_as_it_was_written(words, codec):
    text = f"[JUNCTIONS]\r\n{words} 150 100\r\n"
    found, encoding = decode(text.encode(codec), "file")
    assert found == text
    assert encoding.encode(found) == text.encode(codec)


def test_a_file_may_state_its_encoding():
    text = "; encoding: cp1256\nمخزن 210\n"
    found, encoding = decode(text.encode("cp1256"), "file")
    assert (found, encoding.guessed) == (text, False)
    assert decode(text.encode(), "file")[0] == text  # After an editor has converted it.


@pytest.mark.parametrize("codec", ["klingon", "hex", "utf-16", "rot13", "cp037"])
def test_a_stated_encoding_must_keep_ascii(codec):
    with pytest.raises(InputError, match=f"unknown encoding '{codec}'"):
        decode(f"; encoding: {codec}\n".encode() + b"\xe9", "file")


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig"])
def test_a_file_of_two_encodings_keeps_its_bytes_and_words(codec):
    data = "Depósito 1.5 ".encode(codec) + "café 2.5\n".encode("cp1252")
    text, encoding = decode(data, "file")
    assert text.split() == ["Depósito", "1.5", "café", "2.5"]
    assert encoding.guessed
    assert encoding.encode(text) == data


@pytest.mark.parametrize(("word", "page"), [("ö", "cp1252"), ("Северная", "cp1251")])
def test_an_id_that_is_written_in_both_encodings_is_one_id(word, page):
    data = f"{word},Łódź\n".encode() + f"{word},1\n".encode(page)
    assert decode(data, "file")[0] == f"{word},Łódź\n{word},1\n"


@pytest.mark.parametrize("word", ["Brücke", "Süd", "Allée", "Peña", "São", "Tromsø", "Straße"])
def test_a_lone_western_word_is_not_taken_for_another_language(word):
    assert decode(f"node\n{word}\n".encode("cp1252"), "file")[0] == f"node\n{word}\n"


@given(st.binary(max_size=60))
def test_any_bytes_come_back_or_are_refused(data):
    try:
        text, encoding = decode(data, "file")
    except InputError:
        return
    assert encoding.encode(text) == data


@given(st.text(st.characters(min_codepoint=0xC0), max_size=8), st.sampled_from(CODE_PAGES))
def test_no_guess_changes_a_number(name, codec):
    data = f"J{name}1 150.5;7".encode(codec, "ignore")
    assert decode(data, "file")[0].endswith("1 150.5;7")


@pytest.mark.parametrize("name", ["消防水池", "供水管网"])
def test_a_chinese_name_in_a_gbk_study_is_read_as_such_and_disclosed(name):
    with pytest.warns(InputWarning, match=f"'{name}' is read as gbk"):
        assert Document.read(f"name: {name}".encode("gbk"), "study.yaml").data == {"name": name}


@pytest.mark.parametrize("name", ["бак", "Цена", "café", "m³ °C", "Ødegård", "µ²", "ąż", "ημ"])
def test_utf_8_that_could_be_gbk_stays_as_it_is(name):
    assert decode(name.encode(), "study.yaml")[0] == name
