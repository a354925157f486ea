import io

import pytest
import uproot

import hepsl
from hepsl.examples.datacard import files
from hepsl.pipeline.example import write_example


def test_the_card_has_the_data_that_uproot_finds(tmp_path):
    write_example(tmp_path, "datacard")
    counts = [
        uproot.open(io.BytesIO(files()[name]))["data_obs"].values().sum()
        for name in ("SR.root", "CR_top.root")
    ]
    channels = hepsl.inspect(tmp_path / "recipe.yaml").to_dict()["channels"]
    assert [sum(channel["observed"]) for channel in channels] == counts


def test_it_is_written_again_over_its_own_root_files_and_no_others(tmp_path):
    write_example(tmp_path, "datacard")
    write_example(tmp_path, "datacard")
    for other in ((tmp_path / "CR_top.root").read_bytes(), b"my own file"):
        (tmp_path / "SR.root").write_bytes(other)
        with pytest.raises(hepsl.InputError, match="exists with other content"):
            write_example(tmp_path, "datacard")
        assert (tmp_path / "SR.root").read_bytes() == other
