import pytest
from files.samples import METRO

from jaxrail.errors import InputError
from jaxrail.files.documents import MAX_TOML_BYTES, read_json
from jaxrail.files.network_file import load_network


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_marks_and_line_ends(metro, save, encoding, newline):
    assert load_network(save(METRO.replace("\n", newline).encode(encoding))).spec == metro.spec
    assert read_json(save(f'{{"é":{newline}[1]}}'.encode(encoding))) == {"é": [1]}


def test_a_time_needs_no_quotation_marks(save):
    assert load_network(save(METRO + "[timetable]\nfirst_departure = 05:30:00")).start_time == 19800


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fleet = 40", "flete = 40", r"lines number 2 \(Blue\), flete: unknown key; did you mean 'fleet'"),
        ("[transfers]", "[transfer]", "transfer: unknown key; did you mean 'transfers'"),
        ('{ name = "Dock"', '{ nmae = "Dock"', "stations.D.nmae: unknown key; did you mean 'name'"),
        ("share = 0", "colour = 0", "transfers.colour: unknown key; the keys here are share, time"),
        ("fleet = 40", "", r"\(Blue\), fleet: this is required"),
        ("2600]", "-1]", r"\(Red\), lengths number 2: should be greater than 0 \(found -1\)"),
        ("[4200]", "4200", "lengths: should be a list"),
        ("[4200]", "[true]", "lengths: needs a number"),
        ("share = 0", "share = nan", "transfers.share: should be a finite number"),
        ("fleet = 40", "fleet = 3", "too small for the timetable of line Blue"),
        ("fleet = 40", "fleet = 40\nfleet = 41", "given twice .*line 21.*'fleet = 41'"),
        ('"Toy"', "“Toy”", "line 2.*straight quotation marks"),
        ("[transfers]", "[timetable]\nhorizon = 100000\n[transfers]", "timetable.horizon: should be less"),
    ],
)
def test_wrong_network_files(save, old, new, message):
    with pytest.raises(InputError, match=f"metro.toml: .*{message}"):
        load_network(save(METRO.replace(old, new), "metro.toml"))


def test_files_that_cannot_be_read(save, tmp_path):
    path = save(METRO[:-1].encode() + "# é".encode("cp1252"), "metro.toml")
    cases = [
        (path, "line 26 is not valid utf-8 text; save the file as UTF-8"),
        (tmp_path / "metor.toml", "no such file; did you mean 'metro.toml'"),
        (tmp_path / "nowhere" / "metro.toml", "there is no folder"),
        (tmp_path, "this is a folder"),
        (save(b" " * (MAX_TOML_BYTES + 1), "large.toml"), "above the limit of 10 MB"),
    ]
    for source, message in cases:
        with pytest.raises(InputError, match=message):
            load_network(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1, "a": 2}', "'a' is given twice"),
        ('{"a":\n}', "line 2"),
        ("[" * 10**5, "nested"),
        (" ", "empty"),
    ],
    ids=["duplicate", "syntax", "depth", "empty"],
)
def test_wrong_json(save, text, message):
    with pytest.raises(InputError, match=f"state.json: .*{message}"):
        read_json(save(text, "state.json"))
