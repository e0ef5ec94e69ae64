"""The soft ionisations, and the settings that both methods work from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mzkern.annotation import Bounds
from mzkern.signals import Run

HYDROGEN = 1.00782503
METHYL = 15.02347510

_METHANE, _ETHENE, _PROPYNE = 16.03130, 28.03130, 40.03130
# Differences that agree this well, in Da, are the same one typed with fewer digits.
_SAME_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Ionisation:
    """A soft ionisation: its ion, and the ions that accompany it, by their m/z difference."""

    ion: str
    hydrogens: int  # how many the ion has more than the molecule
    partners: Mapping[str, float]
    partners_needed: int  # by the published method

    def partners_at(self, differences: Sequence[float]) -> dict[str, float]:
        """Name the user's own differences."""

        def name(difference: float) -> str:
            known = self.partners.items()
            same = (name for name, usual in known if abs(usual - difference) < _SAME_DIFFERENCE)
            return next(same, f"m/z {difference:+.4f}")

        return {name(difference): difference for difference in differences}


IONISATIONS = {
    "methane": Ionisation(
        "[M+H]+", 1, {"[M-CH3]+": -_METHANE, "[M+C2H5]+": _ETHENE, "[M+C3H5]+": _PROPYNE}, 2
    ),
    # Charge transfer competes with protonation, and TMS derivatives trade methane for water.
    "apci": Ionisation(
        "[M+H]+",
        1,
        {"[M-CH3]+": -_METHANE, "[M]+": -HYDROGEN, "[M-CH3+H2O]+": 1.97926, "[M+TMS]+": 72.03953},
        1,
    ),
    "fi": Ionisation("[M]+", 0, {"[M-CH3]+": -METHYL}, 0),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of ``link_spectra``, with each method's defaults filled in."""

    ionisation: Ionisation
    partners: Mapping[str, float]
    min_partners: int
    classes: Sequence[Bounds]  # a formula must lie within one of these
    ppm: float
    typical_ei_ppm: float  # the measured error of strong EI peaks; inf if unknown
    rt_tolerance: float
    top: int
    top_by: str
    prior: float
    ei_raw: Run | None
    ci_raw: Run | None
    threads: int
