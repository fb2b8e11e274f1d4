# A dongle with an R828D, whose input switches at 345 MHz. docs/radios.md explains the keys.
version: 1
base: r820t
models: [R828D]
gain_edges: [345M]
gains: [[0dB, 49.6dB], [0dB, 49.6dB]]
