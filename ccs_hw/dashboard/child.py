"""The process that `launch` starts. Its one line of output is the page's address, or an error."""

import os
import sys
import threading
import time
import webbrowser
from pathlib import Path

from ccs_drivers.errors import CcsError
from ccs_hw.dashboard.server import serve
from ccs_hw.dashboard.sources import Live
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.history.database import History

_CONNECT_S = 10


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main(endpoint: str, secret_key: str, browser: str, port: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    key = Path(secret_key) if secret_key else None

    def ready(url: str) -> None:
        # The scan is about to wait for a subscriber. Should we not get through, it must not hang.
        deadline = time.monotonic() + _CONNECT_S
        while live.link != "connected":
            if live.link == "refused" or time.monotonic() > deadline:
                raise CcsError(f"it cannot subscribe to {endpoint}")
            time.sleep(0.01)
        print(url, flush=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # browsers chatter
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    try:
        live = Live(Subscriber(endpoint, server_key=key, secret_key=key), History())
        serve([live], "127.0.0.1", int(port) if port else None, warn=lambda _: None, ready=ready)
    except CcsError as error:
        print(error, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
