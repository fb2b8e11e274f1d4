# A bladeRF 1 or 2, based only on its module's source. docs/radios.md explains the keys.
version: 1
kind: soapy
driver: bladerf
lo: [47M, 6G]
sample_rate: [160k, 61.44M]
default_sample_rate: 10M
least_watch_rate: 2M
bandwidth: [200k, 56M]
filter: 0.75
usable_span: 0.9
alias: -30dBc  # a cautious guess
full_scale: 1
overload: -1dB
default_gain: 30dB
gain_edges: []
gains: [[-15dB, 60dB]]
image: -30dBc
clock_ppm: 5
retune: restart
# A stopped stream keeps filling 32 buffers of 4,096. This is doubled for the radio's own queues.
stale_samples: 262144
bias_tee: biastee_rx
