# An Airspy R2 or Mini, which reports its own sample rates. docs/radios.md explains the keys.
version: 1
kind: soapy
driver: airspy
lo: [24M, 1800M]
sample_rate: [2.5M, 10M]
default_sample_rate: 10M
bandwidth: [2.5M, 10M]
usable_span: 0.8
# A filter follows the ADC, so its full scale appears as 0.5 and clipped samples are not flat.
full_scale: 0.5
overload: -1dB
# The gain is a count of steps, as in its SoapySDR module.
gain_unit: 3dB
default_gain: 22
gain_edges: []
gains: [[0, 45]]
gain_stages:
  - {name: VGA, from: 0, to: 4}
  - {name: LNA, from: 0, to: 8}
  - {name: MIX, from: 0, to: 6}
  - {name: VGA, from: 4, to: 10}
  - {name: LNA, from: 8, to: 14}
  - {name: MIX, from: 6, to: 15}
  - {name: VGA, from: 10, to: 15}
image: -45dBc
clock_ppm: 2
retune: restart
bias_tee: biastee
