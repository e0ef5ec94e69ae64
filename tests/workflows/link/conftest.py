import pandas as pd
import pytest

from mzkern.io import read_standards
from mzkern.simulate import gc_run_pair


@pytest.fixture(scope="session")
def pair():
    return gc_run_pair()


@pytest.fixture(scope="session")
def skeletonema(data_dir):
    """The paper's experiment: the EI table, the CI table and the standards."""
    ei, ci = (pd.read_csv(data_dir / f"gc/{run}_spectra.csv") for run in ("EI", "CI"))
    return ei, ci, read_standards(data_dir / "gc/retention_times.csv")


@pytest.fixture
def best():
    """Return each simulated compound's truth beside its first candidate, by compound."""

    def join(pair, links):
        first = links.candidates.query("rank == 1")
        joined = pair.truth.merge(first, on="ei_id", how="left", suffixes=("_true", ""))
        return joined.set_index("compound")

    return join
