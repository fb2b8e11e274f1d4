# The common dongle, with an R820T or R820T2. docs/radios.md explains the keys.
version: 1
kind: rtlsdr
models: [R820T]
lo: [24M, 1766M]
sample_rate: [225.001k, 3.2M]
rate_gaps: [[300k, 900.001k]]
bandwidth: [225k, 3.2M]
usable_span: 0.8
default_sample_rate: 2.4M
default_gain: 32.8dB
gain_edges: []
gains: [[0dB, 49.6dB]]
gain_steps: [0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4,
  28, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48, 49.6]
bits: 8
image: -45dBc
clock_ppm: 50
# The remaining keys apply to SoapySDR. Its overall gain would also change an E4000's IF gain, and
# its default buffer lasts 55 ms.
driver: rtlsdr
gain_stages: [{name: TUNER}]
retune: restart
settle: 5ms
stream_args: bufflen=16384,buffers=256,asyncBuffs=64
bias_tee: biastee
