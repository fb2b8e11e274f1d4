# An RTL-SDR Blog V4, with an upconverter for HF and a TCXO. docs/radios.md explains the keys.
version: 1
base: r820t
models: [R828D]
lo: [500k, 1766M]
gain_edges: [28.8M, 250M]
gains: [[0dB, 49.6dB], [0dB, 49.6dB], [0dB, 49.6dB]]
clock_ppm: 2
