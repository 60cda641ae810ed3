import json

import pytest

import queuesplit as qs
from queuesplit.inputs.stored import read_json, replacing, write_json


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_read_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "problem.json"
    path.write_text('{"names": ["café"]}\r\n', encoding=encoding)
    assert read_json(path) == {"names": ["café"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1, column 1"),
        (b'{"rate": [1,\n 2', "line 2, column 3"),
        ('{"names": ["café"]}'.encode("cp1252"), "Save it as UTF-8"),
        (b'{"format": 2}', "Upgrade queuesplit"),
        (b"[" * 33 + b"]" * 33, "limit of 32"),
        (b"[" * 200_000, "limit of 32"),
        (b"1" * 10_000, "thousands of digits"),
    ],
    ids=["empty", "cut off", "cp1252", "newer", "deep", "very deep", "long number"],
)
def test_bad_json_is_refused_with_the_file_name(tmp_path, content, message):
    path = tmp_path / "problem.json"
    path.write_bytes(content)
    with pytest.raises(qs.InputError, match=message) as refusal:
        read_json(path)
    assert "problem.json" in str(refusal.value)


def test_brackets_in_strings_are_no_nesting(tmp_path):
    data = ['\\"' + "[" * 100]
    for _ in range(31):
        data = [data]
    write_json(tmp_path / "deep.json", data)
    assert read_json(tmp_path / "deep.json") == data


@pytest.mark.parametrize("name", ["absent.json", "."])
def test_an_unreadable_path_is_an_input_error(tmp_path, name):
    with pytest.raises(qs.InputError, match="cannot be read"):
        read_json(tmp_path / name)


@pytest.mark.parametrize(("name", "message"), [("absent/plan.json", "cannot be written"), (".", "not a regular file")])
def test_an_unwritable_path_is_an_input_error(tmp_path, name, message):
    with pytest.raises(qs.InputError, match=message):
        write_json(tmp_path / name, {})


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half of the n")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_writing_through_a_link_keeps_the_link(tmp_path):
    target, link = tmp_path / "plan.json", tmp_path / "latest.json"
    link.symlink_to(target)
    write_json(link, {"format": 1})
    assert link.is_symlink()
    assert json.loads(target.read_text()) == {"format": 1}
