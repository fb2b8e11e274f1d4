# An SDRplay RSP, based only on its module's source. docs/radios.md explains the keys.
version: 1
kind: soapy
driver: sdrplay
lo: [1k, 2G]
sample_rate: [125k, 10.66M]
default_sample_rate: 8M
least_watch_rate: 2M
bandwidth: [200k, 8M]
filter: 0.8
usable_span: 0.8
alias: -30dBc  # a cautious guess
full_scale: 1
overload: -3dB
default_gain: 36dB
gain_edges: []
gains: [[0dB, 57dB]]
# Both stages are gain reductions. RFGR selects a state whose gain varies by model and band, so IFGR
# is the first to be reduced.
gain_stages:
  - {name: RFGR, from: 3, to: 0, worth: 6dB}
  - {name: IFGR, from: 59, to: 20}
image: -30dBc
clock_ppm: 10
# The module ignores a stop and counts each start, so after two starts a close leaves it streaming.
retune: running
bias_tee: biasT_ctrl
