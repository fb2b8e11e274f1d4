# A HackRF Pro, based only on its firmware's source. docs/radios.md explains the keys.
version: 1
base: hackrf
models: [HackRF Pro]
lo: [100k, 7250M]
# It sets its own filter, to three quarters of the rate. Its digital filters keep aliases 57 dB down
# over half the rate, and only 36 dB down over the filter's whole width.
bandwidth: [750k, 15M]
bandwidth_steps: []
filter: 0.75
usable_span: 0.66667
gain_edges: [2320M, 2580M]
default_gain: 39dB
# Its LNA has three states, of 0, 17 and 33 dB. The values 8, 24 and 40 change nothing.
gain_stages:
  - {name: LNA, from: 0, to: 16, step: 16, worth: 1.0625dB}
  - {name: VGA, from: 0, to: 16, step: 2}
  - {name: LNA, from: 16, to: 32, step: 16}
  - {name: VGA, from: 16, to: 62, step: 2}
  - {name: AMP, from: 0, to: 14, step: 14}
