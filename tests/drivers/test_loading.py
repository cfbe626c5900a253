import pytest

from irs_drivers.errors import InputError
from irs_drivers.loading import load_named


def test_a_file_runs_once_until_it_is_edited(tmp_path):
    (file := tmp_path / "lab.py").write_text("first = second = object()")
    first = load_named("lab.py:first", "it")
    assert load_named(f"{file}:second", "it") is first
    file.write_text("first = 2")
    assert load_named("lab.py:first", "it") == 2


@pytest.mark.parametrize(("code", "cause"), [("1 / 0", "division by zero"), ("def", "syntax"), ("", "no attribute")])
def test_a_file_that_fails_is_named_with_the_cause(tmp_path, code, cause):
    (tmp_path / "lab.py").write_text(code)
    with pytest.raises(InputError, match=rf"Cannot load the meter lab\.py:read: .*{cause}"):
        load_named("lab.py:read", "the meter")
