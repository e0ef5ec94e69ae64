"""The option for images whose file holds no pixel positions."""

import dataclasses
from typing import TypeVar

import click
import numpy as np

from mzkern.cli._options import COUNT
from mzkern.signals import IonTraces, TraceStream

_Traces = TypeVar("_Traces", bound=IonTraces | TraceStream)

image_width_option = click.option(
    "--image-width",
    type=COUNT,
    metavar="PIXELS",
    help="The rows of the matrix are the pixels of an image of this width, line by line.",
)


def as_image(traces: _Traces, width: int) -> _Traces:
    """Give the rows their places in an image of this width."""
    if len(traces.axis) % width:
        raise ValueError(f"--image-width {width} does not divide the {len(traces.axis):,} scans")
    y, x = np.divmod(np.arange(len(traces.axis)), width)
    pixels = np.stack([x, y, 0 * x], axis=1)
    return dataclasses.replace(traces, pixels=pixels, axis_name="pixel", axis_unit="")
