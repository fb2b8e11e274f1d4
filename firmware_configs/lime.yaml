# A LimeSDR, based only on its module's source. docs/radios.md explains the keys.
version: 1
kind: soapy
driver: lime
lo: [100k, 3.8G]
sample_rate: [100k, 65M]
default_sample_rate: 10M
least_watch_rate: 2M
bandwidth: [1.4M, 130M]
usable_span: 0.75
full_scale: 1
overload: -3dB
default_gain: 30dB
gain_edges: [1.7G]
gains: [[-12dB, 61dB], [-12dB, 61dB]]
antennas: [LNAL, LNAH]
image: -30dBc
clock_ppm: 5
retune: restart
