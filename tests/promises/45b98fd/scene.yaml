version: 1
boards:
  - {harmonics: true, left: [lo_off, loopback, tracking_off, clock_changed, asleep], iiod: 1, rate_needs_tx: true}
  - {dongle: true}
