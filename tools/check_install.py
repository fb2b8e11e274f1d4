"""Installs the package as a user would, and runs it outside the checkout.

It runs the README's two pip commands: one with a wheel of the working tree and the pip that comes
with Python, and one with the git URL of the last commit and the newest pip. It then repeats the
second with no compiler, and checks that the NumPy twins of the kernels give the same results.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import traffic

ROOT = Path(__file__).resolve().parents[1]
RECORDING = "traffic_868M_2000k.cf32"
PACKAGED = """
from ccs_hw import *
from importlib.resources import files
for package, name in [("ccs_dsp", "__init__.py"), ("ccs_hw", "py.typed"),
                      ("ccs_hw", "__init__.pyi"), ("ccs_drivers", "py.typed"),
                      ("ccs_drivers", "firmware_configs/53-adi-plutosdr-usb.rules"),
                      ("ccs_drivers", "firmware_configs/53-rtl-sdr-usb.rules"),
                      ("ccs_drivers", "firmware_configs/r820t.yaml")]:
    assert "site-packages" in str(files(package)) and (files(package) / name).is_file(), name
"""


def run(folder: Path, *argv: object, **variables: str) -> str:
    options = {"cwd": folder, "env": os.environ | variables, "stdout": subprocess.PIPE}
    return subprocess.run(list(map(str, argv)), check=True, text=True, **options).stdout


@contextmanager
def serving(folder: Path, *argv: object) -> Iterator[str]:
    """Starts a server, and gives the first loopback address that it prints."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, argv)), cwd=folder, text=True, **pipes) as process:
        try:
            found = (re.search(r"(ip:|http://)127\.0\.0\.1:\d+", line) for line in process.stdout)
            yield next(filter(None, found))[0]
        finally:
            process.terminate()


def install(line: str, folder: Path, *, newest_pip: bool) -> None:
    folder.mkdir(exist_ok=True)
    run(folder, sys.executable, "-m", "venv", "env")
    tools = folder / "env" / "bin"
    if newest_pip:
        run(folder, tools / "python", "-m", "pip", "install", "--upgrade", "pip")
    run(folder, "sh", "-c", f"env/bin/{line}")


def check(folder: Path, kernels: str) -> list[object]:
    """Returns the transmissions that it lists in a recording."""
    tools = folder / "env" / "bin"
    version = run(folder, tools / "ccs-scan", "--version")
    assert f"({kernels}" in version, version
    run(folder, tools / "python", "-c", PACKAGED)

    scan = (tools / "ccs-scan", "--json", "--publish", "off")
    (folder / "run.jsonl").unlink(missing_ok=True)
    result = json.loads(run(folder, *scan, "--seed", 1, "--journal", "run.jsonl"))
    assert result["found"] == result["truth"], result["found"]
    run(folder, tools / "ccs-simulate", "--trials", 20, "--jobs", 1, "--plot", "study.png")

    with serving(folder, tools / "ccs-pluto", "emulate") as uri:
        result = json.loads(run(folder, *scan, "--backend", "pluto", "--uri", uri))
    assert result["found"] == [8, 21, 55, 77, 91], result["found"]

    flags = ("--journal", "run.jsonl", "--port", 0, "--no-browser")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(folder, tools / "ccs-dashboard", *flags) as url:
        page = opener.open(url, timeout=30).read().decode()
        assets = re.findall(r'(?:src|href)="([^":]+)"', page)
        assert assets, page
        for asset in assets:
            assert opener.open(f"{url}/{asset.lstrip('./')}", timeout=30).read(), asset
    print(f"ok: {folder.name}, {version.strip()}")
    return json.loads(run(folder, *scan, folder.parent / RECORDING))["transmissions"]


if __name__ == "__main__":
    from_wheel, from_git = re.findall("^pip install .*", (ROOT / "README.md").read_text(), re.M)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(scratch, sys.executable, "-m", "build", "--outdir", scratch / "wheel", ROOT)
        traffic.scene(1)[0].tofile(scratch / RECORDING)
        install(from_wheel, scratch / "wheel", newest_pip=False)
        listed = check(scratch / "wheel", "compiled kernels")
        assert len(listed) == traffic.BURSTS, listed
        install(from_git.replace("URL", ROOT.as_uri()), git := scratch / "git", newest_pip=True)
        assert check(git, "compiled kernels") == listed

        again = "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}"
        run(git, git / "env" / "bin" / "pip", *again, CC="no-such-compiler")
        assert check(git, "NumPy only") == listed
