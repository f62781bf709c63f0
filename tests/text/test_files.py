"""Text and TOML files."""

import pytest

from monitor.text.files import check_fields, read_text, read_toml


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_and_line_end_gives_the_same_text(saved, encoding, newline):
    text = "name = café €\nsecond\n"
    assert read_text(saved(text.replace("\n", newline).encode(encoding)), 1000) == text


def test_the_size_limit_is_inclusive(saved, mistake):
    assert read_text(saved("x" * 10), 10) == "x" * 10
    assert "mine: larger than the limit of 10 bytes" in mistake(read_text, saved("x" * 11), 10)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04sheet", "save it as plain text"),
        (b"\xd4\xc3\xb2\xa1\0\0", "not a text"),
        (b"\xff\xfea", "not a text"),
    ],
)
def test_other_kinds_of_file_are_refused(saved, mistake, content, cause):
    assert cause in mistake(read_text, saved(content), 1000)


def test_a_missing_file_is_named_without_its_control_characters(tmp_path, mistake):
    assert "a\\nb': No such file" in mistake(read_text, tmp_path / "a\nb", 10)


def test_keys_are_folded_at_every_depth_and_values_are_not(saved):
    assert read_toml(saved('[[Top]]\nKey = {Inner = "Text"}')) == {"top": [{"key": {"inner": "Text"}}]}


def test_no_break_spaces_are_spaces_except_in_strings(saved):
    assert read_toml(saved('\xa0a =\xa0"b\xa0c"')) == {"a": "b\xa0c"}


def test_dots_in_strings_and_comments_are_no_nesting(saved):
    dots = "." * 50
    text = f"# {dots}\na = '{dots}'\nb = \"\\\"{dots}\"\nc = '''\n{dots}'''"
    assert read_toml(saved(text)) == {"a": dots, "b": '"' + dots, "c": dots}


MISTAKES = {
    "arrays": ("a = " + "[" * 100_000, "levels deep"),
    "closed arrays": ("a = " + "[" * 20 + "]" * 20, "levels deep"),
    "tables": ("a = " + "{a = " * 100_000, "levels deep"),
    "dotted key": ("a." * 200_000 + "a = 1", "levels deep"),
    "quoted dotted key": ("[" + '"a" . ' * 200_000 + "a]", "levels deep"),
    "key after a long string": ('x = {s = """\n""", ' + "a." * 200_000 + "a = 1}", "levels deep"),
    "unclosed string": ('a = "' + '\\"' * 200_000, "line 1"),
    "digits": ("a = " + "9" * 100_000, "digits"),
    "two cases": ("a = 1\nA = 2", "'a' is written in two letter cases"),
    "bare text": ("\nname = web", "line 2"),
    "curly quotes": ("name = \u201cweb\u201d", "straight quotes"),
    "single brackets": ("[class]\n[class]", "[[double brackets]]"),
    "field twice": ("a = 1\na = 2\n", "each field once"),
}


@pytest.mark.parametrize(("text", "cause"), MISTAKES.values(), ids=MISTAKES)
def test_toml_mistakes(saved, mistake, text, cause):
    message = mistake(read_toml, saved(text))
    assert "mine: " in message
    assert cause in message


def test_an_unknown_field_gets_the_nearest_one_or_the_list(mistake):
    known = ("memory", "window")
    assert (
        mistake(check_fields, ["window", "memroy"], known, "f") == "f: unknown field 'memroy'; did you mean 'memory'?"
    )
    assert mistake(check_fields, ["zzz"], known, "f") == "f: unknown field 'zzz'; use memory, window"
