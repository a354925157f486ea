"""ROOT files come from strangers."""

import struct
import zlib

import pytest

from hepsl import caps
from hepsl.errors import InputError, TooLarge
from hepsl.readers.root.file import RootFile
from hepsl.readers.root.workspace import RooWorkspace, closure
from tests.root_fuzz import FILES, damaged, decode_all, uncompressed
from tests.support import ROOT

PACKED = (ROOT / "fixtures/root/workspace.root").read_bytes()


def workspace_of(data):
    return RooWorkspace(RootFile("f.root", data).object("w"))


@pytest.mark.parametrize("name", FILES)
def test_the_files_are_whole_before_they_are_damaged(name):
    assert decode_all(uncompressed(name)) == (name == "workspace.root")  # Its data set 'lost'.


def test_random_damage_is_refused_or_harmless():
    refused = [decode_all(damaged(seed)) > 1 for seed in range(200)]
    assert 30 < sum(refused) < 200


@pytest.mark.parametrize("size", [4, 30, 100, 3000, len(PACKED) - 1])
def test_a_cut_file(size):
    with pytest.raises(InputError, match=r"f\.root is damaged or cut short"):
        RootFile("f.root", PACKED[:size])


def test_a_node_that_depends_on_itself():
    data = bytearray(uncompressed("workspace.root"))
    peak = workspace_of(bytes(data)).nodes["peak"]
    # A proxy ends with its owner, its input and four flags.
    proxy = peak.child("sigma")
    end = data.rindex(peak.buffer.data) + peak.buffer.end_of(proxy.at)
    data[end - 8 : end - 4] = data[end - 12 : end - 8]
    with pytest.raises(InputError, match="the RooGaussian 'peak' depends on itself"):
        closure([workspace_of(bytes(data)).nodes["model"]])


@pytest.mark.parametrize("roots", [["model"], ["peak", "sr", "model"]])
def test_a_deep_graph_in_whichever_order_it_is_met(monkeypatch, roots):
    nodes = workspace_of(PACKED).nodes
    monkeypatch.setattr(caps, "NESTING", 4)
    with pytest.raises(TooLarge, match="the depth of its graph"):
        closure(nodes[name] for name in roots)


def test_a_false_length():
    data = bytearray(uncompressed("workspace.root"))
    held = workspace_of(bytes(data)).nodes["peak"]
    at = data.rindex(held.buffer.data) + held.child("sigma").at
    data[at : at + 4] = b"\x7f\xff\xff\xff"
    with pytest.raises(InputError, match="the RooGaussian 'peak': it states a false length"):
        closure([workspace_of(bytes(data)).nodes["peak"]])


def test_more_members_than_the_limit(monkeypatch):
    monkeypatch.setattr(caps, "ROOT_MEMBERS", 500)
    with pytest.raises(TooLarge, match="the number of members decoded"):
        closure(workspace_of(PACKED).nodes.values())


def test_a_key_that_claims_to_unpack_to_gigabytes():
    key = RootFile("f.root", PACKED)._keys["w"]
    header = PACKED[key.start : key.start + key.key_length]
    with pytest.raises(TooLarge, match="unpacked bytes"):
        workspace_of(PACKED.replace(header, header[:6] + struct.pack(">I", 2**31 - 1) + header[10:]))


def test_a_block_that_unpacks_to_more_than_it_states():
    key = RootFile("f.root", PACKED)._keys["w"]
    bomb, at = zlib.compress(bytes(2_000_000)), key.start + key.key_length + 9
    with pytest.raises(InputError, match="does not decompress to what it states"):
        workspace_of(PACKED[:at] + bomb + PACKED[at + len(bomb) :])


def test_a_directory_that_holds_itself():
    data = (ROOT / "fixtures/root/histograms.root").read_bytes()
    keys = RootFile("f.root", data)._keys
    outer, inner = (keys[name].start + keys[name].key_length for name in ("a", "a/b"))
    with pytest.raises(InputError, match="its directories hold each other"):
        RootFile("f.root", data[:inner] + data[outer : outer + 30] + data[inner + 30 :])
