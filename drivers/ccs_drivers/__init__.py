"""From antenna to energy sample: simulated, recorded and Pluto receivers."""
