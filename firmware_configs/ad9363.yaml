# An ADALM-Pluto as it ships. docs/radios.md explains the keys.
version: 1
models: [AD9363]
lo: [325M, 3800M]
sample_rate: [521k, 61.44M]
bandwidth: [200k, 20M]
usable_span: 0.8
default_sample_rate: 20M
default_gain: 40dB
gain_edges: [1.3G, 4G]
gains: [[-1dB, 73dB], [-3dB, 71dB], [-10dB, 62dB]]
image: -45dBc
harmonics: true  # it has no preselector
clock_ppm: 25
