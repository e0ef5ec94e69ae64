"""Small stick spectra as inline SVG. Hundreds take less time than one set of matplotlib axes."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from mzkern._typing import Doubles
from mzkern.plot._basic import labelled_peaks, mz_format, visible_sticks

_WIDTH, _HEIGHT = 340, 170
_LEFT, _RIGHT, _TOP, _BOTTOM = 28, 312, 50, 148  # the plot area; peak labels stand above it
_LABELS = 4
_LABEL_SPACING = 0.15
_LINE_HEIGHT = 10
_MOST_TICKS = 6


def spectrum_svg(
    mz: Doubles, intensity: Doubles, *, title: str, color: str, annotations: Sequence[str] | None
) -> str:
    """Return a spectrum that is scaled to its highest peak."""
    shown = visible_sticks(mz, np.maximum(intensity, 0), slots=2 * _WIDTH)
    parts = [f'<text x="4" y="14" class="title">{escape(title)}</text>']
    if shown:
        low, high = mz[shown].min(), mz[shown].max()
        margin = max(0.05 * (high - low), 1.0)
        span = (low - margin, high + margin)
        x = np.interp(mz, span, (_LEFT, _RIGHT))
        y = _BOTTOM - (_BOTTOM - _TOP) * intensity / intensity[shown[0]]
        sticks = "".join(f"M{x[peak]:.1f} {_BOTTOM}V{y[peak]:.1f}" for peak in shown)
        parts += [_axis(*span), f'<path d="{sticks}" stroke="{color}" stroke-width="1.3"/>']
        spec = mz_format(mz)
        for peak in labelled_peaks(mz, intensity, shown, _LABELS, spacing=_LABEL_SPACING):
            label = format(mz[peak], spec) if annotations is None else annotations[peak]
            parts += [
                _text(x[peak], y[peak] - 3 - _LINE_HEIGHT * row, line)
                for row, line in enumerate(reversed(label.splitlines()))
            ]
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img">{"".join(parts)}</svg>'


def _axis(low: float, high: float) -> str:
    rough = (high - low) / _MOST_TICKS
    decade = 10.0 ** math.floor(math.log10(rough))
    step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough)
    ticks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    places = np.interp(ticks, (low, high), (_LEFT, _RIGHT))
    marks = "".join(f"M{x:.1f} {_BOTTOM}v4" for x in places)
    labels = (_text(x, _BOTTOM + 15, f"{tick:g}") for x, tick in zip(places, ticks, strict=True))
    name = _text(_RIGHT + 14, _BOTTOM + 3, "m/z")
    return f'<path d="M{_LEFT} {_BOTTOM}H{_RIGHT}{marks}" stroke="#666"/>{"".join(labels)}{name}'


def _text(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'
