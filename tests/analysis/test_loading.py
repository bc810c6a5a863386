import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momdist.analysis.loading import load_analysis
from momdist.analysis.model import Observable, Part
from momdist.analysis.toml_text import toml_key, toml_string
from momdist.errors import UsageError
from momdist.sources.batch import ReadOptions
from momdist.sums.basis import Basis
from momdist.sums.rectified_map import RectifiedMap
from tests.analysis.support import load

FULL = """\
reference = "LO"
[definitions]
higgs = "pdg(25)"
[observables.pt_h]
value = "pt(higgs)"
range = [0, 500]
unit = "GeV"
label = "pₜ ≥ 0"
moments = 32
splits = [100]
bins = 50
[observables."pT [GeV]"]
range = [1, 1e3]
map = "log"
bins = [1, 10, 1000]
[parts.LO]
files = "lo/*.lhe.gz"
allow_unclosed = true
variations = true
[parts.real]
files = ["real/*.parquet"]
weight = 1
group = false
trials = 1e6
normalization = 4
[parts.loops]
generator = "my.model:loops"
seeds = "101-103"
options = {scale = 91.2}
[orders]
LO = ["LO"]
NLO = ["LO", "real"]
"""
OBSERVABLE = "[observables.x]\nrange = [0, 1]\n"
PART = "[parts.p]\n"


def test_every_key_arrives(tmp_path, monkeypatch):
    load(tmp_path, FULL)
    monkeypatch.chdir(tmp_path)
    analysis = pickle.loads(pickle.dumps(load_analysis("analysis.toml")))
    assert analysis.folder == tmp_path
    assert analysis.reference == "LO"
    assert analysis.orders == {"LO": ("LO",), "NLO": ("LO", "real")}
    assert analysis.observables["pt_h"].basis() == Basis(0, 500, 32, splits=[100], bins=50)
    odd = analysis.observables["pT [GeV]"]
    assert odd.value == "`pT [GeV]`"
    assert odd.basis() == Basis(1, 1000, 64, map="log", bins=[1, 10, 1000])
    lo, real, loops = analysis.parts.values()
    assert (lo.files, lo.variations, lo.weight, lo.group) == (("lo/*.lhe.gz",), "all", None, None)
    assert lo.read_options == ReadOptions(allow_unclosed=True)
    assert (real.group, real.trials, real.normalization) == (False, 10**6, 4.0)
    assert analysis.canonical(real.weight) == "1"
    assert (loops.seed_list, loops.options) == ((101, 102, 103), {"scale": 91.2})
    assert analysis.modules == ("my.model",)


def test_orders_stay_empty_when_none_is_given(tmp_path):
    assert load(tmp_path, OBSERVABLE + PART).orders == {}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    expected = load(tmp_path, FULL)
    expected.path.write_bytes(FULL.replace("\n", newline).encode(encoding))
    assert load_analysis(expected.path) == expected


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "a.toml"
    path.write_bytes((OBSERVABLE + 'unit = "µb"\n' + PART).encode("cp1252"))
    with pytest.raises(UsageError, match=r"line 3 is not UTF-8"):
        load_analysis(path)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(UsageError, match="cannot read the analysis file"):
            load_analysis(path)


def test_a_rectified_observable_takes_the_frozen_map(tmp_path):
    keys = 'map = "rectified"\nreference = {store = "lo.zarr", order = "LO"}\n'
    observable = load(tmp_path, OBSERVABLE + keys + PART).observables["x"]
    assert (observable.reference.store, observable.reference.order) == ("lo.zarr", "LO")
    frozen = RectifiedMap((0.0, 1.0), (2.0, 1.0))
    assert observable.basis(frozen).map == frozen
    with pytest.raises(UsageError, match="frozen"):
        observable.basis()


@pytest.mark.parametrize(
    ("seeds", "expected"),
    [("3", (1, 2, 3)), ("[7, 0]", (7, 0)), ('"9-10"', (9, 10)), ('[1, "4-5"]', (1, 4, 5))],
)
def test_seeds(tmp_path, seeds, expected):
    text = f'{OBSERVABLE}{PART}command = ["./run", "{{seed}}"]\nseeds = {seeds}'
    assert load(tmp_path, text).parts["p"].seed_list == expected


def refusal(folder, text):
    with pytest.raises(UsageError) as caught:
        load(folder, text)
    assert str(caught.value).startswith(f"{folder / 'analysis.toml'}: ")
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("rnage = [0, 1]", "observables.x: unknown key 'rnage' (did you mean 'range'?)"),
        ("", "observables.x.range: this key is required"),
        ("range = [1, 0]", "observables.x: a range needs finite ends with low < high"),
        ("range = [0, inf]", "observables.x.range[1]: must be a finite number"),
        ("range = [0]", "observables.x.range: must be two numbers"),
        ('range = ["0", 1]', "observables.x.range[0]: must be a number, not '0'"),
        ("range = [0, 1]\nmoments = 100000", "moments must be a whole number from 1 to 512"),
        ("range = [0, 1]\nmoments = true", "observables.x.moments: must be a whole number"),
        ("range = [0, 1]\nbins = 2.5", "observables.x.bins: must be a number of bins"),
        ("range = [0, 1]\nbins = [0, 2]", "reach beyond the range"),
        ("range = [0, 1]\nsplits = [1]", "splits must rise and lie inside"),
        ('range = [0, 1]\nmap = "log"', "a log map needs a range above zero"),
        ('range = [0, 1]\nmap = "rectified"', "go together"),
        ('range = [0, 1]\nvalue = "x +"', "observables.x.value: unexpected end"),
        ('range = [0, 1]\nvalue = "pdg(25)"', "where a number is needed"),
        ('range = [0, 1]\nwhere = "x + 1"', "observables.x.where: x + 1 is a number"),
        ('range = [0, 1]\nlabel = "$\\phi$"', "goes in 'single quotes'"),
    ],
)
def test_a_bad_observable(tmp_path, keys, message):
    assert message in refusal(tmp_path, f"[observables.x]\n{keys}\n{PART}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("normalisation = 1", "parts.p: unknown key 'normalisation' (did you mean 'normalization'"),
        ('normalization = "avg"', 'parts.p.normalization: must be "mean"'),
        ("normalization = nan", "parts.p.normalization"),
        ("trials = 0", "parts.p.trials: must be greater than or equal to 1"),
        ("trials = 2.5", "parts.p.trials: must be a whole number"),
        ("group = true", "parts.p.group: must be a column's name"),
        ('variations = ["a", "a"]', "'a' is listed more than once"),
        ('variations = "w2"', "or a list of names"),
        ('encoding = "klingon"', "no text encoding"),
        ('files = "a"\ngenerator = "m:f"\nseeds = 1', "files and generator exclude each other"),
        ('files = "a"\nseeds = 1', "seeds is for a generator or a command"),
        ('generator = "m:f"', "a generator needs seeds"),
        ('generator = "m.py"\nseeds = 1', 'must be "module:function"'),
        ('generator = "m:f"\nseeds = 1\ntree = "t"', "tree is for reading files"),
        ('generator = "m:f"\nseeds = [1, "1-3"]', "1 is listed more than once"),
        ('generator = "m:f"\nseeds = "5-1"', "a rising range"),
        ('generator = "m:f"\nseeds = 1e12', "from 1 to 1000000 seeds"),
        ('command = "./run --fast"\nseeds = 1', "no shell splits it"),
        ('[orders]\nLO = ["P"]', "orders.LO: no part 'P' (did you mean 'p'?)"),
        ('[orders]\nLO = ["p", "p"]', "orders.LO: 'p' is listed more than once"),
        ("[orders]\nLO = []", "at least one part"),
        ('[parts."a\\nb"]', "a name must be printable"),
        ('[definitions]\na = "b"\nb = "a + 1"', "needs itself (a -> b -> a)"),
        ('[definitions]\nunused = "sqr(x)"', "definitions.unused: there is no function 'sqr'"),
        ('[definitions]\npi = "3"', "definitions.pi"),
        ("[observable.y]", "unknown key 'observable' (did you mean 'observables'?)"),
        ("files = a.lhe", "not valid TOML"),
    ],
)
def test_a_bad_part_or_table(tmp_path, keys, message):
    assert message in refusal(tmp_path, OBSERVABLE + PART + keys)


def test_what_must_be_there(tmp_path):
    assert "no parts" in refusal(tmp_path, OBSERVABLE)
    assert "no observables" in refusal(tmp_path, PART)
    assert "no order 'LO'" in refusal(tmp_path, 'reference = "LO"\n' + OBSERVABLE + PART)


@given(name=st.text(min_size=1).filter(lambda name: name.isprintable() and name.strip()))
def test_any_printable_name(tmp_path_factory, name):
    key = toml_key(name)
    text = f"[observables.{key}]\nrange = [0, 1]\n[parts.{key}]\n"
    analysis = load(tmp_path_factory.getbasetemp(), text)
    assert list(analysis.observables) == list(analysis.parts) == [name]


WORDS = st.sampled_from(["m:f", "1-3", "all", "log", "x", "", "\0", "hex", "undefined", "."])
ANY_VALUE = st.recursive(
    st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.dates() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
PLACES = [("observables", key) for key in Observable.model_fields]
PLACES += [("parts", key) for key in Part.model_fields]


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_key(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return toml_string(value) if isinstance(value, str) else str(value).lower()


@settings(max_examples=600)
@given(place=st.sampled_from(PLACES), value=ANY_VALUE)
def test_no_value_of_any_key_crashes(tmp_path_factory, place, value):
    document = {"observables": {"a": {"range": [0, 1]}}, "parts": {"a": {}}}
    document[place[0]]["a"][place[1]] = value
    text = "\n".join(f"{section} = {as_toml(tables)}" for section, tables in document.items())
    try:
        analysis = load(tmp_path_factory.getbasetemp(), text)
    except UsageError as error:
        assert place[0] in str(error) or "too large" in str(error)
    else:
        assert analysis.observables["a"].basis().size >= 1
