# The street of site.yaml, where someone has since left a transmitter on 433.6 MHz.
version: 1
signals:
  - {center: 433.3125M, width: 12k, snr: 25dB, carrier: true}
  - {center: 434.5M, width: 100k, snr: 15dB}
  - {center: 433.92M, width: 40k, snr: 25dB, pulse: 40ms, period: 0.3s}
  - {center: 434.1625M, width: 15k, snr: 20dB, on: 0.1s, pulse: 120ms, period: 0.45s}
  - {center: 433.6M, width: 60k, snr: 12dB}
