# A scene for the emulator: three television channels, and two microphones of the hall next door.
version: 1
signals:
  - {center: 474M, width: 7.6M, snr: 25dB}
  - {center: 490M, width: 7.6M, snr: 18dB}
  - {center: 514M, width: 7.6M, snr: 22dB}
  - {center: 481.3M, width: 150k, snr: 30dB}
  - {center: 500.7M, width: 150k, snr: 20dB}
