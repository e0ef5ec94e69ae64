"""The alignment of two runs as SVG. Loading matplotlib would take as long as the whole analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mzkern._typing import Doubles
from mzkern.plot import _style

if TYPE_CHECKING:
    from mzkern.workflows.link import Links

_WIDTH, _HEIGHT = 760, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 745, 30, 255
_MOST_TICKS = 8
# The axes span at least this many minutes, so that one spectrum or no shift still draws.
_LEAST_SPAN = 0.05


def alignment_svg(links: Links) -> str:
    """Return what ``plot_alignment`` draws as an SVG image, without matplotlib."""
    times = np.unique(links.spectra["ei_rt_min"])
    shifts = links.alignment(times) - times
    anchor_times, anchor_shifts = links.alignment.anchors[:, 0], np.diff(links.alignment.anchors)
    x_span, y_span = _span(times), _span(np.append(shifts, anchor_shifts))

    def x(values: Doubles) -> Doubles:
        return np.interp(values, x_span, (_LEFT, _RIGHT)).round(1)

    def y(values: Doubles) -> Doubles:
        return np.interp(values, y_span, (_BOTTOM, _TOP)).round(1)

    dots = zip(x(anchor_times), y(anchor_shifts.ravel()), strict=True)
    line = " ".join(f"{left},{top}" for left, top in zip(x(times), y(shifts), strict=True))
    middle = (_LEFT + _RIGHT) / 2
    parts = [
        f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#fff"/>',
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" stroke="#222" fill="none"/>',
        *(f'<circle cx="{left}" cy="{top}" r="2.5" fill="{_style.MUTED}"/>' for left, top in dots),
        f'<polyline points="{line}" stroke="{_style.color(0)}" stroke-width="2" fill="none"/>',
        *(f'<text x="{x(at)}" y="{_BOTTOM + 16}">{at:g}</text>' for at in _ticks(*x_span)),
        *(f'<text x="{_LEFT - 22}" y="{y(at)}" dy="4">{at:g}</text>' for at in _ticks(*y_span)),
        f'<text x="{middle}" y="{_BOTTOM + 36}">time in the EI run (min)</text>',
        f'<text transform="translate(14 {_HEIGHT / 2}) rotate(-90)">soft run − EI run (min)</text>',
        f'<text x="{middle}" y="16">Alignment: {links.alignment.source}. '
        "Each dot is a pair of spectra with ions in common.</text>",
    ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'font-family="sans-serif" font-size="11" text-anchor="middle">{"".join(parts)}</svg>'
    )


def _span(values: Doubles) -> tuple[float, float]:
    margin = max(0.04 * np.ptp(values), (_LEAST_SPAN - np.ptp(values)) / 2)
    return values.min() - margin, values.max() + margin


def _ticks(low: float, high: float) -> Doubles:
    steps = 10.0 ** np.floor(np.log10((high - low) / _MOST_TICKS)) * np.array([1, 2, 5, 10])
    step = steps[steps * _MOST_TICKS >= high - low][0]
    ticks: Doubles = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    return ticks
