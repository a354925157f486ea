"""The example of Figures 5 and 6 of the OpTHyLiC paper, which gives its Tables 4 to 7."""

import json
import re

import pytest

from hepsl.diagnostics import collecting
from hepsl.writers.latex import Names

CARDS = {
    "emu.dat": r"""+nameLaTeX $e\mu$
+bg Bkg1 0.8 0.1
.nameLaTeX $t\bar{t}$
.syst Syst1 -0.05 0.12
.syst Syst2 0.04 -0.04
+sig Sig 2.5 0.6
.syst Syst1 0.21 -0.13
+data 1""",
    "mumu.dat": r"""+nameLaTeX $\mu\mu$
+bg Bkg2 2.3 0.4
.nameLaTeX $t\bar{t}+W/Z$
.syst Syst3 0.01 0.01
+sig Sig 2.8 1.1
.syst Syst1 0.05 -0.13
.syst Syst4 -0.02 -0.09
+data 3""",
    "names.txt": "Syst1 JES\r\nSyst2 $b$-tagging\r\n\r\nSyst3 $E_{T}^{\\rm miss}$\r\nSyst4 norm\r\n",
}


@pytest.fixture
def tables(run, tmp_path):
    def tables(*options):
        for name, text in CARDS.items():
            (tmp_path / name).write_text(text)
        cards, output = [tmp_path / "emu.dat", tmp_path / "mumu.dat"], tmp_path / "tables.tex"
        run("yields", *cards, "--latex", output, "--names", tmp_path / "names.txt", *options)
        return output.read_text().split(r"\begin{table}")[1:]

    return tables


@pytest.mark.parametrize("options", [[], ["--interpolation", "mclimit", "--stat-constraint", "log-normal"]])
def test_tables_4_6_and_7(tables, options):
    nominal, _, first, second = tables("--toys", 100, *options)
    assert r"Sample & $e\mu$ & $\mu\mu$ \\" in nominal
    assert r"$t\bar{t}$ & $0.80 \pm 0.10^{+0.10}_{-0.05}$ & -- \\" in nominal
    assert r"Total bkg. & $0.80 \pm 0.10^{+0.10}_{-0.05}$ & $2.30 \pm 0.40^{+0.02}_{-0.00}$" in nominal
    assert r"Data & $1$ & $3$" in nominal
    assert re.search(
        r"Sig & \$2.50 \\pm 0.60\^\{\+0.5[23]\}_\{-0.3[23]\}\$ & \$2.8 \\pm 1.1\^\{\+0.1\}_\{-0.4\}", nominal
    )
    assert r"JES & $^{-5.00}_{+12.00}$ & $^{+21.00}_{-13.00}$" in first
    assert r"$b$-tagging & $\pm 4.00$ & --" in first
    assert r"Total & $^{+12.65}_{-6.40}$ & $^{+21.00}_{-13.00}$" in first
    assert r"$E_{T}^{\rm miss}$ & $^{+1.00}_{+1.00}$ & --" in second
    assert r"Total & $^{+1.00}_{+0.00}$ & $^{+5.00}_{-15.81}$" in second


def test_table_5(tables):
    rows = tables("--digits", 3)[1].split("Total bkg.")[1]
    numbers = [float(number) for number in re.findall(r"\d+\.\d{3}", rows)]
    assert numbers[:9] == pytest.approx([0.81, 0.14, 0.12, 2.28, 0.42, 0.38, 2.47, 0.84, 0.63], abs=0.02)
    # The paper does not say which law it drew from, and the last median depends on that by its last digit.
    assert numbers[10:] == pytest.approx([1.2, 0.9], abs=0.06)


def test_plain_names_stay_text():
    assert Names({}, {}).of(r"[a]_$b$ & 5% \x") == r"{[}a{]}\_\$b\$ \& 5\% \textbackslash{}x"


@pytest.mark.parametrize(
    "latex", [r"\input{notes}", "$x", "a}{", "a & b", r"\end{table}", "^^5cinput", "a\\"]
)
def test_latex_that_is_more_than_a_name_stays_text(latex):
    with collecting() as notes:
        assert Names({}, {"jes": latex}).of("jes") == Names({}, {}).of(latex)
    assert "'jes'" in notes[0].text


def test_yields_and_plots_of_a_record_with_awkward_names(run, tmp_path):
    record = {"format": "hepsl.sl", "version": 1, "bins": [r"../$\bad{$"], "observed": [12], "signal": [4]}
    (tmp_path / "sl.json").write_text(json.dumps(record | {"m1": [10], "m2": [[4]]}))
    found = run("yields", tmp_path / "sl.json", "--plots", tmp_path / "plots", "--json").json
    total = found["bins"][0]["total"]
    assert (total["nominal"], total["up"], total["down"]) == pytest.approx((10, 2, 2))
    assert total["generated"] == pytest.approx([8, 10, 12], abs=0.03)
    assert [path.name for path in (tmp_path / "plots").iterdir()] == ["01-bad.png"]
