# A dongle with an E4000, whose gap varies from chip to chip. docs/radios.md explains the keys.
version: 1
base: r820t
models: [E4000]
lo: [52M, 2200M]
lo_gaps: [[1100M, 1250M]]
default_gain: 29dB
gains: [[-1dB, 42dB]]
gain_steps: [-1, 1.5, 4, 6.5, 9, 11.5, 14, 16.5, 19, 21.5, 24, 29, 34, 42]
image: -30dBc
