"""Emulated Plutos and RTL-SDR dongles, served on loopback through iiod's and rtl_tcp's
protocols."""

from ccs_drivers.emulator.board import EmulatedBoard, Emulator
from ccs_drivers.emulator.scene import Board, Fault, Scene, Signal, Spur
from ccs_drivers.emulator.scene_file import load_scene

__all__ = ["Board", "EmulatedBoard", "Emulator", "Fault", "Scene", "Signal", "Spur", "load_scene"]
