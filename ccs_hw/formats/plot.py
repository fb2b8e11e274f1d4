"""Forwards to its new place, until its importers have moved."""

from ccs_hw.formats.pictures.plot import Plotter as Plotter
