"""How a workspace is laid out and named changes no answer."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hepsl
from tests.properties.strategies import examples, moments, workspaces

PER_BIN = ("shapesys", "staterror", "shapefactor")


def reordered(document, random):
    random.shuffle(document["channels"])
    document["observations"].reverse()
    for channel in document["channels"]:
        channel["samples"].reverse()
        for sample in channel["samples"]:
            sample["modifiers"].reverse()


def renamed(document, random):
    """The new names sort in another order. `lumi` has only that name."""
    samples = [sample for channel in document["channels"] for sample in channel["samples"]]
    modifiers = [one for sample in samples for one in sample["modifiers"] if one["name"] != "lumi"]
    for named in (*document["channels"], *document["observations"], *samples, *modifiers):
        named["name"] = named["name"][::-1]
    config = document["measurements"][0]["config"]
    config["poi"] = config["poi"][::-1]


def with_a_channel_split(document, random):
    """Its first bin becomes a channel."""
    at = max(range(len(document["channels"])), key=lambda at: len(document["observations"][at]["data"]))
    channel, observation = document["channels"].pop(at), document["observations"].pop(at)
    for suffix, bins in (("_first", slice(1)), ("_rest", slice(1, None))):
        if not observation["data"][bins]:
            continue
        part = deepcopy(channel)
        part["name"] += suffix
        for sample in part["samples"]:
            _change_yields(
                sample, lambda values, bins=bins: values[bins], lambda values, bins=bins: values[bins]
            )
            for one in sample["modifiers"]:
                # The staterror "stat" stays one modifier, across all channels.
                one["name"] += suffix * (one["type"] in PER_BIN and one["name"] != "stat")
        document["channels"].append(part)
        document["observations"].append({"name": part["name"], "data": observation["data"][bins]})


def with_samples_split(document, random):
    """Into two shares, whose staterrors add in quadrature. A shapesys cannot be shared."""
    for channel in document["channels"]:
        for sample in list(channel["samples"]):
            if all(one["type"] != "shapesys" for one in sample["modifiers"]):
                other = {**deepcopy(sample), "name": sample["name"] + "_other"}
                channel["samples"].append(other)
                share = random.uniform(0.1, 0.9)
                for part, size in ((sample, share), (other, 1 - share)):
                    _change_yields(
                        part,
                        lambda values, size=size: [size * value for value in values],
                        lambda values, size=size: [size**0.5 * value for value in values],
                    )


def _change_yields(sample, of_yields, of_errors):
    sample["data"] = of_yields(sample["data"])
    for one in sample["modifiers"]:
        if one["type"] == "histosys":
            one["data"] = {side: of_yields(values) for side, values in one["data"].items()}
        elif one["type"] in ("staterror", "shapesys"):
            one["data"] = of_errors(one["data"])


def answers(source):
    found = hepsl.cls(source)
    return [found.observed, *found.expected]


@pytest.mark.parametrize("change", [reordered, renamed, with_a_channel_split, with_samples_split])
@examples(12)
@given(document=workspaces(free=False), random=st.randoms(use_true_random=False))
def test_a_workspaces_cls(change, document, random):
    changed = deepcopy(document)
    change(changed, random)
    np.testing.assert_allclose(answers(changed), answers(document), rtol=1e-4)


@examples(15)
@given(moments(), st.data())
def test_the_order_of_an_sls_bins(arrays, data):
    order = data.draw(st.permutations(range(len(arrays["m1"]))))
    moved = {name: None if values is None else np.array(values)[order] for name, values in arrays.items()}
    moved |= {"m2": moved["m2"][:, order], "bins": moved["bins"].tolist()}
    np.testing.assert_allclose(
        answers(hepsl.sl_from_arrays(**moved)), answers(hepsl.sl_from_arrays(**arrays)), rtol=1e-4
    )
