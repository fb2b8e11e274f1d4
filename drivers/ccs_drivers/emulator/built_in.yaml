# What `ccs-pluto emulate` plays when it is given no scene.
version: 1
tilt: -1dB
steps: [-2dB, -3dB]
signals:
  - {center: 868.5M, width: 600k, snr: 20dB}
  - {center: 881.5M, width: 600k, snr: 14dB}
  - {center: 915.5M, width: 600k, snr: 18dB, carrier: true}
  - {center: 937.5M, width: 400k, snr: 30dB}
  - {center: 951.5M, width: 600k, snr: 24dB}
  # These two come and go, for --watch.
  - {center: 903.5M, width: 600k, snr: 20dB, on: 2m, pulse: 20s, period: 50s}
  - {center: 925.5M, width: 600k, snr: 15dB, on: 90s, pulse: 10s, period: 30s}
