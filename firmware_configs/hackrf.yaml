# A HackRF One, through libhackrf or SoapySDR. docs/radios.md explains the keys.
version: 1
kind: hackrf
driver: hackrf
lo: [1M, 7250M]
sample_rate: [1M, 20M]
default_sample_rate: 20M
least_watch_rate: 8M  # its ADC is not specified for lower rates
bandwidth: [1.75M, 28M]
bandwidth_steps: [1.75M, 2.5M, 3.5M, 5M, 5.5M, 6M, 7M, 8M, 9M, 10M, 12M, 14M, 15M, 20M, 24M, 28M]
# The analogue filter rolls off slowly, and there is no digital filter. With a filter of half the
# rate, aliases in its passband come from at least three times its cutoff frequency.
filter: 0.5
usable_span: 1
alias: -50dBc
default_gain: 40dB
gain_edges: [2170M, 2740M]  # between these the first mixer is bypassed
gains: [[0dB, 116dB], [0dB, 116dB], [0dB, 116dB]]
# The amplifier is easily destroyed, so it comes last.
gain_stages:
  - {name: LNA, from: 0, to: 16, step: 8}
  - {name: VGA, from: 0, to: 16, step: 2}
  - {name: LNA, from: 16, to: 40, step: 8}
  - {name: VGA, from: 16, to: 62, step: 2}
  - {name: AMP, from: 0, to: 14, step: 14}
bits: 8
image: -30dBc
clock_ppm: 20
settle: 30ms  # after a start its LO can be megahertz off, and the manufacturer's tests wait this long
# The remaining keys apply to SoapySDR.
full_scale: 1
retune: restart
stop_resets: true
skips_buffers: true
bias_tee: bias_tx
