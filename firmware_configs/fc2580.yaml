# A dongle with an FC2580, whose gain cannot be set. docs/radios.md explains the keys.
version: 1
base: r820t
models: [FC2580]
lo: [146M, 924M]
lo_gaps: [[308M, 438M]]
default_gain: 0dB
gains: [[0dB, 0dB]]
gain_steps: [0]
image: -30dBc
