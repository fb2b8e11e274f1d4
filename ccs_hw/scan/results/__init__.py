"""The results stage: detections in; verdicts by channel, signals, levels and occupancy out."""
