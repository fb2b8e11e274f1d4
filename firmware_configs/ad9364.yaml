# A Pluto with the AD9364 modification. docs/radios.md explains the keys.
version: 1
models: [AD9364, AD9361]
lo: [70M, 6000M]
sample_rate: [521k, 61.44M]
bandwidth: [200k, 56M]
usable_span: 0.8
default_sample_rate: 20M
default_gain: 40dB
gain_edges: [1.3G, 4G]
gains: [[-1dB, 73dB], [-3dB, 71dB], [-10dB, 62dB]]
image: -45dBc
harmonics: true  # it has no preselector
clock_ppm: 25
