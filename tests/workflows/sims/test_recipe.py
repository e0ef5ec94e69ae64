import re

import pytest

from mzkern import io
from mzkern.formula import Rules
from mzkern.workflows import sims

RECIPE = """
format_version = 1
charge = -1
ppm = 1.5
recalibrate = "masses.txt"
components = "auto"
factorize = ["Öl \\"1\\""]

[[class]]
preset = "sulfonates"
dbe = [4, inf]

[[class]]
name = "Öl \\"1\\""
elements = "C1- H [13C]0-1 S1"
dbe = "0:9"
rules = { electrons = "even", ratios = { "H/C" = [0.3, inf] } }
valences = { S = 6 }

[[class]]
name = "mine"
table = "mine.csv"
adducts = ["[M+Cl]-"]

[[class]]
library = "peptides"
max_residues = 2

[[class]]
preset = "lipids"
"""


def test_a_written_recipe_reads_back(tmp_path):
    (tmp_path / "recipe.toml").write_text(RECIPE, encoding="utf-8")
    (tmp_path / "masses.txt").write_text("255.232954\n")
    (tmp_path / "mine.csv").write_text("name,formula\nglucose,C6H12O6\n")
    recipe = sims.recipe_from_dict(io.read_recipe(tmp_path / "recipe.toml"), threshold=5)
    assert recipe.class_names == ("sulfonates", 'Öl "1"', "mine", "peptides", "lipids")
    assert (recipe.ppm, recipe.threshold, recipe.recalibrate) == (1.5, 5, (255.232954,))
    assert [kind.dbe for kind in recipe.classes[:2]] == [(4, None), (0, 9)]
    assert recipe.classes[1].rules == Rules(electrons="even", ratios={"H/C": (0.3, None)})

    (tmp_path / "elsewhere").mkdir()
    io.write_recipe(sims.recipe_to_dict(recipe), tmp_path / "elsewhere/again.toml")
    again = sims.recipe_from_dict(io.read_recipe(tmp_path / "elsewhere/again.toml"))
    assert repr(again) == repr(recipe).replace("C1- H [13C]0-1 S1", "C1- H0- [13C]0-1 S0-1")


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("format_version = 2\ncharge = -1", "format_version is 2"),
        ("ppm = 2", "the charge is missing"),
        ("charge = -1\nppm = 2,5", "'ppm = 2,5'"),
        ("charge = -1\nppm = '2'", "ppm must be a number, not '2'"),
        ("charge = -1\ntreshold = 5", "'treshold'; did you mean 'threshold'?"),
        ("charge = -1\nscaling = 'pareto'", "'pareto'"),
        ("charge = -1\nfactorize = ['acid']", "'acid'"),
        ("charge = -1\n[class]\npreset = 'acids'", "[[class]]"),
        ("[[class]]\npreset = 'acids'\ncharge = -1", "above the first [[class]]"),
        ("charge = -1\n[[class]]\npreset = 'acid'", "no preset is called 'acid'"),
        ("charge = -1\n[[class]]\nname = 'a'", "class 'a': give exactly one of"),
        ("charge = -1\n[[class]]\nelements = 'C'", "needs a name"),
        ("charge = -1\n[[class]]\nname = 'a'\nelements = 'C1-9 Xx0-2'", "'Xx0-2'"),
        ("charge = -1\n[[class]]\nname = 'a'\nelements = 'C9-1'", "'C9-1': the minimum is above"),
        ("charge = -1\n[[class]]\nname = 'a'\nelements = 'C'\ndbe = [5, 1]", "[5, 1]"),
        ("charge = -1\n[[class]]\nname = 'a'\nelements = 'C'\nrules = 'gold'", "'gold'"),
        ("charge = -1\n[[class]]\nlibrary = 'lipids'\nadducts = ['M+H']", "'M+H'"),
        ("charge = -1\n[[class]]\nlibrary = 'peptides'\nmax_residues = 30", "not 30"),
        ("charge = -1\n[[class]]\npreset = 'acids'\n[[class]]\npreset = 'acids'", "given twice"),
    ],
)
def test_a_bad_recipe_is_quoted(cli, tmp_path, text, quoted):
    (tmp_path / "bad.toml").write_text(text)
    done = cli("sims", "peaks.txt", "--recipe", tmp_path / "bad.toml", "-o", tmp_path / "out")
    assert done.status == 2
    assert re.fullmatch(rf".*bad\.toml: .*{re.escape(quoted)}.*\n", done.err)


@pytest.mark.parametrize(
    ("text", "dbe"),
    [
        ("DBE 0:25", (0, 25)),
        ("; dbe=0-25", (0, 25)),
        ("DBE -1.5:", (-1.5, None)),
        ("DBE :4", (None, 4)),
    ],
)
def test_dbe_limits_in_the_text_of_a_class(text, dbe):
    kind = sims.ChemicalClass.parse(f"acids: C1-9 O2-2 {text}")
    assert (kind.name, kind.elements, kind.dbe) == ("acids", "C1-9 O2-2", dbe)
