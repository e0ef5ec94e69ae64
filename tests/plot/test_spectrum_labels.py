import pytest

from mzkern.plot import plot_spectrum


@pytest.mark.parametrize(
    ("mz", "labels"),
    [
        ([73, 255], ["73", "255"]),
        ([73.0, 255.2], ["73.0", "255.2"]),
        ([73.0, 255.23296], ["73.0000", "255.2330"]),
    ],
)
def test_labels_claim_no_more_decimals_than_the_data_has(mz, labels):
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert [text.get_text() for text in plot_spectrum(mz, [9, 5], ax=ax).texts] == labels
