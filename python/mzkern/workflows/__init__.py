"""The published workflows: data types in, result objects out. Each loads on first use."""

from mzkern._lazy import lazy_submodules as _lazy_submodules

__getattr__ = _lazy_submodules(
    __name__, ("ambient", "chromatography", "link", "mobility", "sims", "unmix")
)
