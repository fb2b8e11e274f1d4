"""The driver for ADALM-Pluto boards, through pyadi-iio. libiio loads only when a board opens."""
