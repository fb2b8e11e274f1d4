# A scene for the emulator: the 433 MHz band of a street, with a beacon, a link and two sensors.
version: 1
signals:
  - {center: 433.3125M, width: 12k, snr: 25dB, carrier: true}
  - {center: 434.5M, width: 100k, snr: 15dB}
  - {center: 433.92M, width: 40k, snr: 25dB, pulse: 40ms, period: 0.3s}
  - {center: 434.1625M, width: 15k, snr: 20dB, on: 0.1s, pulse: 120ms, period: 0.45s}
