from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccs_hw import Band, InputError, Settings
from ccs_hw.cli.scan import ALL_OPTIONS
from ccs_hw.formats.config import read_config
from ccs_hw.settings import OPTIONS


@pytest.fixture
def read(tmp_path):
    def run(text):
        (path := tmp_path / "scan.yaml").write_text(text)
        return read_config(path, ALL_OPTIONS)

    return run


def test_yamls_guesses_do_not_change_a_value(read):
    text = "version: 1\nerror: 1e-3\npublish: off\nband: 430:470\nwatch: no\n"
    text += "min_snr: -6\nseed: 010\ngain:\n"
    assert read(text) == {
        "error": 0.001,
        "publish": "off",
        "bands": (Band(430, 470),),
        "watch": False,
        "min_snr_db": -6,
        "seed": 10,
    }


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("recievers: 2", r"scan\.yaml.*'recievers'.*'receivers'"),
        ("listen: soon", r"scan\.yaml: listen: 'soon' is not a duration"),
        ("targets: [1, 2]", "targets takes a single value"),
        ("band: {low: 1}", "band takes a value or a list"),
        ("min-snr: 1\nmin_snr: 2", "twice"),
        ("version: 2", "version 2"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_cause(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("examples/*.yaml")), ids=lambda p: p.name
)
def test_the_examples_are_valid(path):
    assert Settings(**read_config(path, OPTIONS)) != Settings()


@given(
    st.sampled_from(sorted(OPTIONS)),
    st.text(max_size=12)
    | st.from_regex(r"-?[0-9.e]{1,6}[kMs]?(:[0-9.e]{1,5}M?){0,2}", fullmatch=True),
)
def test_any_text_gives_a_setting_that_is_stable_or_our_own_error(name, text):
    with suppress(InputError):
        value = getattr(Settings(**{name: text}), name)
        assert getattr(Settings(**{name: value}), name) == value
