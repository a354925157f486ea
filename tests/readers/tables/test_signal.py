import zipfile

import pytest
from numpy.testing import assert_allclose

from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.signal import read_signal

BINS = ["SRé", "mid", "high"]
CLEAN = "Bin,Signal yield\nSRé,1279.05\nmid,16.5\nhigh,0.00001\n"
YIELDS = [1279.05, 16.5, 1e-5]
CHANNELS = ["CR", "SR[0]", "SR[1]", "one"]


@pytest.fixture
def signal(tmp_path):
    def signal(content, bins=BINS, column="", optional=(), **options):
        path = tmp_path / "s.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_signal(f"{path}{column}", bins, ReadOptions.of(options), optional)

    return signal


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("Signal yield", "signal").replace(",", "   "),
        CLEAN.replace("\n", ",,\n,,\n"),
        CLEAN.upper(),
        "Bin;Signal\nSRé;1279,05\nmid;16,5\nhigh;1.000e-05\n",
        CLEAN.replace("é", "e\u0301"),
        "Yields, from Delphes\nLuminosity,137\n\n" + CLEAN + "\nSource: us\n",
        "# made by a script\n# " + CLEAN,
        CLEAN.split("\n", 1)[1],
        CLEAN + "Total,1295.55\n",
        'Bin;Signal\nhigh;1e−5\nmid;16,5\n"SRé";1.279,05\n',
        '"Bin","Signal\nyield"\n"SRé","1,279.05"\n"mid","16.5"\n"high","1E-05"\n',
        ",bin,signal\n0,mid,16.5\n1,SRé,1279.05\n2,high,1e-5\n",
        "signal,bin,comment\n16.5,mid,ok\n1279.05,SRé,\n1e-5,high,low stats\n",
        "Bin,Background,Signal\n,[events],[events]\nSRé,1,1279.05\nmid,2,16.5\nhigh,3,1e-5\n",
        "mid,SRé,high\n16.5,1279.05,1e-5\n",
        "model,mid,SRé,high\nSignal,16.5,1279.05,1e-5\n",
    ],
)
def test_files_as_people_save_them(signal, content):
    with collecting() as notes:
        assert_allclose(signal(content).yields, YIELDS)
    assert not any("position" in note.text for note in notes)


@pytest.mark.parametrize(
    "content",
    [
        "1279.05\n16.5\n1e-5\n",
        "1279.05,16.5,1e-5\n",
        "Signal\n1279,05\n16,5\n0,00001\n",
        "bin,s\n2,16.5\n1,1279.05\n3,1e-5\n",
        "0,1279.05\n1,16.5\n2,1e-5\n",
    ],
)
def test_rows_without_names_go_by_position_with_a_note(signal, content):
    with collecting() as notes:
        assert_allclose(signal(content).yields, YIELDS)
    assert any("by position" in note.text for note in notes)


@pytest.mark.parametrize(
    "content",
    [
        "bin,signal\none,3\nSR[1],2\nSR[0],1\n",
        "bin,signal\none[0],3\nSR[1],2\nSR[0],1\nCR[0],0\n",
        "channel,bin,signal\nSR,1,2\nSR,0,1\none,0,3\n",
        "bin,channel,signal\n2,SR,2\n1,SR,1\n1,one,3\n",
        "channel,signal\none,3\nSR,1\nSR,2\n",
        "channel,low,high,signal\nSR,0,50,1\nSR,50,100,2\none,0,100,3\n",
    ],
)
def test_channels_and_their_bins(signal, content):
    assert_allclose(signal(content, CHANNELS, optional=["CR"]).yields, [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("content", "bins", "message"),
    [
        (CLEAN.replace("mid", "mdi"), BINS, "it lacks mid; it has the unknown mdi"),
        (CLEAN.replace("mid,16.5\n", ""), BINS, "it lacks mid"),
        (CLEAN + "#REF!,1\n", BINS, "it has the unknown #REF!"),
        (CLEAN + "extra,1\n", BINS, "it has the unknown extra"),
        (CLEAN + "mid,1\n", BINS, "it repeats mid"),
        (CLEAN.replace("16.5", "NaN"), BINS, r"line 3 \(mid\): 'NaN' is not a finite number"),
        (CLEAN.replace("1279.05", "many"), BINS, r"line 2 \(SRé\): 'many'"),
        (CLEAN.replace("16.5", ""), BINS, "no signal yield for mid"),
        (CLEAN.replace("16.5", "16,5"), BINS, "line 3 has 3 cells"),
        ('Bin,Signal\nSRé,"1,279"\nmid,16\nhigh,0\n', BINS, "line 2: 1,279 could .* --decimal"),
        ("Bin,m300,m400\nSRé,1,2\nmid,1,2\nhigh,1,2\n", BINS, "any of 2 columns"),
        ("Bin,Signal,Signal\nSRé,1,2\nmid,1,2\nhigh,1,2\n", BINS, "any of 2 columns"),
        ("1\n2\n", BINS, "the 2 rows .* do not match the 3 bins"),
        ("0\n1\n2\n3\n", CHANNELS, "does not name its bins.*--match-by-position"),
        ("bin,s\nCR1,1\nCR2,2\n", ["SR1", "SR2"], "it lacks SR1, SR2"),
        ("channel,bin,s\nSR,1,2\none,0,3\nCR,0,1\n", CHANNELS, r"it lacks SR\[0\]"),
    ],
)
def test_faults_name_the_bins(signal, content, bins, message):
    with pytest.raises(InputError, match=message) as raised:
        signal(content, bins)
    assert "s.csv" in str(raised.value)


def test_options_settle_what_is_ambiguous(signal):
    text = 'Bin,m300,m400\nSRé,"1,279",2\nmid,1,2\nhigh,1,2\n'
    assert_allclose(signal(text, column=":m300", decimal="point").yields, [1279, 1, 1])
    assert_allclose(signal(text, column=":1", decimal="comma").yields, [1.279, 1, 1])
    assert_allclose(signal("0\n1\n2\n3\n", CHANNELS, match_by_position=True).yields, [0, 1, 2, 3])


def test_errors_become_unit_gaussians(signal):
    found = signal("Bin,Signal,stat,sys JES (%)\nb,20,2,-5\na,10,1,10\n", ["a", "b"]).uncertainties
    assert {name: shifts.tolist() for name, shifts in found.items()} == {
        "stat[a]": [1, 0],
        "stat[b]": [0, 2],
        "sys JES": [1, -1],
    }


def test_a_table_in_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("light.csv", "Bin,m1,m2\na,1,2\nb,3,4\n")
        archive.writestr("heavy.csv", "Bin,m1,m2\na,5,6\nb,7,8\n")
    assert_allclose(read_signal(f"{tmp_path}/all.zip:heavy:m2", ["b", "a"], ReadOptions()).yields, [8, 6])
