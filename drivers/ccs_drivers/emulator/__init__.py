"""Emulated Plutos and RTL-SDR dongles, served on loopback in the iiod and rtl_tcp protocols."""

from ccs_drivers.emulator.board import EmulatedBoard, Emulator
from ccs_drivers.emulator.scene import Board, Fault, Scene, Signal, Spur, load_scene

__all__ = ["Board", "EmulatedBoard", "Emulator", "Fault", "Scene", "Signal", "Spur", "load_scene"]
