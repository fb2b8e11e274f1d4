# Which of the 69 LPD433 channels are in use? Remotes and sensors send in bursts, so a
# channel is idle only after two seconds of quiet.
version: 1
backend: pluto
band: 433.0625M:434.7875M:25k
sample-rate: 2.5M
listen: 2s
min-snr: 6
