from math import inf

import pytest

from hepsl import InputError
from hepsl.option_values import Assignment, Bounds, Ratio
from hepsl.readers.options import ReadOptions


@pytest.mark.parametrize(
    ("name", "spellings", "value"),
    [
        (
            "fix",
            ["a=1.5,b", ["a=1.5", "b"], {"a": 1.5, "b": None}],
            (Assignment("a", 1.5), Assignment("b", None)),
        ),
        ("fix", ["z[rest,0]=1", {"z[rest,0]": 1}], (Assignment("z[rest,0]", 1.0),)),
        ("bound", ["k=-1:", {"k": (-1, None)}, {"k": "-1:inf"}], (Assignment("k", Bounds(-1.0, inf)),)),
        ("poi_range", ["0:2", (0, 2), [(0, 2)]], (Assignment("", Bounds(0.0, 2.0)),)),
        ("inject", [2, "2", [2.0]], (Assignment("", 2.0),)),
        ("term", ["c^2=a=b.csv:quad", {"c^2": "a=b.csv:quad"}], (Assignment("c^2", "a=b.csv:quad"),)),
        ("luminosity", ["139:3000"], Ratio(139.0, 3000.0)),
        ("luminosity", [2, "2"], Ratio(1.0, 2.0)),
    ],
)
def test_every_spelling_gives_one_value_which_spells_itself(name, spellings, value):
    text = list(map(str, value)) if type(value) is tuple else str(value)
    for given in [*spellings, value, text]:
        assert getattr(ReadOptions.of({name: given}), name) == value


def test_a_name_in_a_dict_is_not_split():
    assert ReadOptions.of({"reparametrise": {"a=b": "c"}}).reparametrise == (Assignment("a=b", "c"),)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"scale_group": "a"}, "NAME=FACTOR"),
        ({"inject": "x"}, "no number"),
        ({"channel": {"a": 1}}, "takes text"),
    ],
)
def test_what_is_no_value_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        ReadOptions.of(values)
