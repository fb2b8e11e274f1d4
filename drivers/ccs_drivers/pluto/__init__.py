"""ADALM-Pluto boards through pyadi-iio. libiio is loaded only when a board is opened."""

from ccs_drivers.pluto.fleet import open_plutos

__all__ = ["open_plutos"]
