import shutil

import pytest
from scipy.stats import norm, poisson

import hepsl
from fixtures.histfactory.make import CHANNEL, HISTOGRAMS, TOP
from fixtures.root_files import write_histograms
from hepsl.formats.files import confined_to
from hepsl.models.blinded import blinded
from tests.hs3_files import at, change
from tests.readers.test_workspace import packed
from tests.support import ROOT
from tests.workspaces import histosys, modifier, normsys, pyhf_cls, sample, signal, workspace

FOLDER = ROOT / "fixtures/histfactory"
MEASUREMENT_END, SAMPLE_END = "</Measurement>", '<OverallSys Name="theory" Low="0.92" High="1.08"/>'


@pytest.fixture
def edited(tmp_path):
    """Loads the fixture with some of its text replaced."""
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)

    def load(*pairs, **options):
        texts = {"search.xml": TOP, "SR.xml": CHANNEL}
        for old, new in pairs:
            assert old in TOP + CHANNEL
            texts = {name: text.replace(old, new) for name, text in texts.items()}
        for name, text in texts.items():
            (tmp_path / "config" / name).write_text(text)
        return hepsl.load(tmp_path / "config/search.xml", **options)

    return load


def second_bin(factor):
    """What a factor on the background of the second bin does to −2 ln L of its count."""
    return -2 * (poisson.logpmf(25, 9 + 20 * factor) - poisson.logpmf(25, 29))


def test_it_is_pyhfs_workspace_from_a_file_a_folder_or_an_archive(tmp_path):
    modifiers = (
        modifier("e", "staterror", [2, 2]),
        histosys("jes", [39, 19], [41, 21.5]),
        normsys("theory", 0.92, 1.08),
    )
    lumi = {"name": "lumi", "auxdata": [1], "sigmas": [0.02], "inits": [1], "bounds": [[0.9, 1.1]]}
    twin = workspace(
        [lumi], SR=([38, 25], signal([4, 9], modifier("lumi", "lumi")), sample("top", [40, 20], *modifiers))
    )
    members = {path.relative_to(FOLDER).as_posix(): path.read_bytes() for path in FOLDER.glob("[cd]*/*")}
    expected = pyhf_cls(twin, 1)[0]
    for source in (FOLDER / "config/search.xml", FOLDER, packed(tmp_path / "a.tar.gz", members)):
        model = hepsl.load(source)
        assert hepsl.cls(model).observed == pytest.approx(expected, rel=1e-3)
        assert model.workspace is not None and not model.notes


def test_a_poisson_staterror_and_its_threshold_are_honoured(edited):
    model = edited(('"0" ConstraintType="Gaussian"', '"0.07" ConstraintType="Poisson"'))
    penalty = -2 * (poisson.logpmf(100, 120) - poisson.logpmf(100, 100))
    assert change(model, **{"staterror_SR[1]": 1.2}) == pytest.approx(second_bin(1.2) + penalty)
    assert model.parameters.fixed[model.parameters.index("staterror_SR[0]")]
    assert "Poisson constraint on staterror" in model.notes[0]


def test_a_gaussian_shapesys_and_places_in_other_files(edited, tmp_path):
    write_histograms(tmp_path / "data/more.root", {"errors/top": [0.1, 0.25], "top": [9, 9]})
    place = 'InputFile="data/more.root" HistoPath="errors" HistoName="top"'
    model = edited(
        (SAMPLE_END, f'<ShapeSys Name="s" {place} ConstraintType="Gaussian"/>'),
        ('Activate="True"', f'Activate="true" {place}'),
    )
    penalty = -2 * (norm.logpdf(1.2, 1, 0.25) - norm.logpdf(1, 1, 0.25))
    for name in ("s[1]", "staterror_SR[1]"):
        assert change(model, **{name: 1.2}) == pytest.approx(second_bin(1.2) + penalty)


@pytest.mark.parametrize("kind", ["NoSyst", "NoConstraint"])
def test_root_holds_a_parameter_whose_constraint_is_taken_away(edited, kind):
    term = f'<ConstraintTerm Type="{kind}">theory</ConstraintTerm>'
    parameters = edited((MEASUREMENT_END, term + MEASUREMENT_END)).parameters
    assert {p.name: p.init for p in parameters.items if p.fixed}["theory"] == 0


def test_the_measurements_own_terms_are_honoured(edited):
    terms = (
        '<ParamSetting Const="True" Val="1.1">\n Lumi\n  gamma_stat_SR_bin_1\talpha_jes </ParamSetting>'
        '<ConstraintTerm Type="Uniform">theory</ConstraintTerm>'
    )
    parameters = edited((MEASUREMENT_END, terms + MEASUREMENT_END)).parameters
    assert {p.name: p.init for p in parameters.items if p.fixed} == dict.fromkeys(
        ["lumi", "jes", "staterror_SR[1]"], 1.1
    )
    assert [p.name for p in parameters.items if not p.constraint] == ["mu", "theory"]


def test_a_function_scales_a_sample(edited):
    function = '<Function Name="squared" Expression="mu*mu*k" Dependents="mu[1,0,5],k[2]"/><Input>'
    model = edited(("<Input>", function), ('NormFactor Name="mu"', 'NormFactor Name="squared"'))
    assert model.spec.pois == ("mu",) and model.yields(at(model, mu=2)) == pytest.approx([72, 92])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            MEASUREMENT_END,
            '<ConstraintTerm Type="Gamma">theory</ConstraintTerm></Measurement>',
            "Gamma <ConstraintTerm>",
        ),
        (SAMPLE_END, '<HistoFactor Name="f"/>', "<HistoFactor> in <Sample> 'top' is not supported"),
        (SAMPLE_END, '<ShapeFactor Name="f" HistoName="top"/>', "HistoName of <ShapeFactor> 'f' is not used"),
        ('Lumi="1"', 'Lumi="2"', "not scaled by Lumi = 2"),
        (' ConstraintType="Gaussian"', "", "ROOT's own default is Poisson"),
        ("data/histograms.root", "/home/somebody/run2/data/histograms.root", "'../data/histograms.root'"),
    ],
)
def test_what_is_dropped_or_assumed_is_said(edited, old, new, words):
    assert words in " ".join(edited((old, new)).notes)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"top_up"', '"top_upp"', "SR.xml: sample 'top': <HistoSys> 'jes'.*did you mean 'SR/top_up'"),
        ("histograms.root", "other.root", "'data/other.root' is not beside"),
        ('Low="0.92"', 'Low="0,92"', "Low of <OverallSys> 'theory' must be a finite number"),
        ("</Channel>", "", "SR.xml: not valid XML"),
        ("<POI>mu", "<POI>MU", "did you mean 'mu'"),
    ],
)
def test_slips_name_their_place(edited, old, new, words):
    with pytest.raises(hepsl.InputError, match=words):
        edited((old, new))


def test_a_channel_file_points_to_the_top_level_one(run):
    assert "<Combination>" in run("fit", FOLDER / "config/SR.xml", status=2).stderr
    assert hepsl.check(FOLDER).passed


def test_a_channel_without_data_is_blinded(edited):
    model = edited(('<Data HistoName="data"/>', ""))
    assert blinded(model) == ("SR",) and model.observations.counts == pytest.approx(HISTOGRAMS["SR/top"][0])


def test_a_confined_job_reads_no_histograms_outside_its_folder(edited, tmp_path):
    with confined_to(tmp_path / "config"), pytest.raises(hepsl.InputError, match="is not beside"):
        edited()


def test_a_shapefactor_has_roots_range(edited, tmp_path):
    write_histograms(tmp_path / "data/flat.root", {"flat": [1, 1]})
    flat = 'InputFile="data/flat.root" HistoPath="" HistoName="flat"><ShapeFactor Name="free"/></Sample>'
    start = CHANNEL.index('<Sample Name="top"')
    model = edited((CHANNEL[start:], f'<Sample Name="fakes" {flat}</Channel>'), fix="mu=0")
    assert [hepsl.fit(model).parameters[f"free[{at}]"] for at in (0, 1)] == pytest.approx([38, 25], rel=1e-4)
    assert any("does not state NormalizeByTheory" in note for note in model.notes)
