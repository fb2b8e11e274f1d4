#!/bin/sh
# Installs the system packages that the tests need. Without them some tests skip, or fail in CI.
# With the argument `lint`, installs those that the JavaScript check needs instead.
missing=""
if [ "$1" = lint ]; then
    command -v node >/dev/null || missing="nodejs"
    command -v npm >/dev/null || missing="$missing npm"
else
    .venv/bin/python -c 'from ccs_drivers.pluto.discovery import load_libiio; load_libiio()' 2>/dev/null || missing="libiio0"
    command -v chromium >/dev/null || command -v chromium-browser >/dev/null || missing="$missing chromium"
    if command -v dpkg-query >/dev/null; then
        # A broker, and the radios' real libraries and tools, which run over a stand-in for USB.
        for package in mosquitto librtlsdr0 rtl-sdr rtl-433 libsoapysdr0.8 soapysdr0.8-module-rtlsdr \
            hackrf libhackrf-dev libairspy-dev soapysdr0.8-module-hackrf \
            soapysdr0.8-module-airspy libusb-1.0-0-dev gcc libc6-dev; do
            dpkg-query -W -f '${Status}' $package 2>/dev/null | grep -q 'ok installed' ||
                missing="$missing $package"
        done
    fi
fi
[ -z "$missing" ] && exit 0

if command -v apt-get >/dev/null; then
    [ "$(id -u)" = 0 ] || sudo=sudo
    echo "Installing system packages with apt:" $missing
    $sudo apt-get update -qq &&
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing &&
        exit 0
fi
echo "Some checks need these system packages (Debian's names; libiio must be 0.x):" $missing >&2
