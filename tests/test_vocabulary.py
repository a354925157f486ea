import pytest

from hepsl.vocabulary import Term, phrases, says


@pytest.mark.parametrize(
    ("term", "texts", "others"),
    [
        (
            Term.SYSTEMATIC,
            ["sys", "Syst.", "deltanb_syst", "TotalSys", "systunc"],
            ["ttbar system", "analysis"],
        ),
        (
            Term.STATISTICAL,
            ["stat", "MCStat", "MCstat", "statunc"],
            ["final state", "status", "static", "States"],
        ),
        (Term.LUMINOSITY, ["sys,lumi", "Int. luminosity", "LumiUnc"], ["aluminium", "illumination"]),
        (Term.UNCORRELATED, ["uncorr.", "non-correlated", "MJ - Uncorr"], ["uncorrected", "unconverted"]),
        (Term.CORRELATION, ["Correlations", "CORR__1"], ["corrected", "correction", "corresponding"]),
        (Term.TOTAL, ["Total", "sum"], ["summary", "small", "overlap"]),
        (Term.PERCENT, ["stat [%]", r"in \%", "per cent"], ["2.6% lumi", "68 % CL", "centre"]),
        (Term.BACKGROUND, ["expectedBG", "bgError", "nb", "nbkg"], ["sigma [nb]", "b-only signal", "b jets"]),
    ],
)
def test_words_match_whole(term, texts, others):
    assert [text for text in texts + others if says(text, term)] == texts


def test_the_longest_phrase_wins():
    assert [phrase.text for phrase in phrases("Data-driven signal region")] == [
        "data driven",
        "signal region",
    ]
