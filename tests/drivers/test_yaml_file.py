import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccs_drivers.errors import InputError
from ccs_drivers.yaml_file import MAX_YAML_BYTES, check_key, read_yaml

LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))
DEEP_ALIASES = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "file.yaml"

    def run(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(path)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_scalar_stays_text(read, encoding):
    text = "error: 1e-3\r\npublish: off\r\nband: &b [430:470]\r\nignore: *b\r\n"
    expected = {"error": "1e-3", "publish": "off", "band": ["430:470"], "ignore": ["430:470"]}
    assert read(text.encode(encoding)) == expected


def test_an_empty_file_is_an_empty_mapping(read):
    assert read("# nothing\n") == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAUGHS, "expands to more than"),
        ("a: &a [*a]", "16 levels"),
        ("a: *b", "line 1.*undefined alias"),
        ("a: " + "[" * 16 + "]" * 16, "16 levels"),
        ("a: " + "[" * 100_000, "16 levels"),
        (DEEP_ALIASES, "16 levels"),
        ("#" * (MAX_YAML_BYTES + 1), "1 MiB"),
        ("a: 1\na: 2", "'a' is given twice"),
        ("a: 1\n\tb: 2", "line 2"),
        ("- a", "key: value"),
        ("[a]: 1", "not valid YAML"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
        (b"a: \xe9t\xe9", "UTF-8"),
        ("a: \x1b", "control character"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_an_unusable_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_unknown_key_names_the_nearest():
    with pytest.raises(InputError, match="nearest valid one is 'gain'"):
        check_key("file", "gian", ["band", "gain"])


PIECES = [
    *"a:-[]{},?|>\"'#\t\\%\n\n ",
    ": ",
    "&a ",
    "*a",
    "!!set ",
    "!",
    "---",
    "\\U",
    "FFFF",
    "<<",
]


@settings(max_examples=400)
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_input_gives_a_mapping_or_our_own_error(read, content):
    try:
        assert isinstance(read(content), dict)
    except InputError as error:
        assert "\n" not in str(error)
