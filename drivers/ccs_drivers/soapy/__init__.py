"""The driver for any radio that has a SoapySDR module."""
