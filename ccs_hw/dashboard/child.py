"""The process that `launch` starts. Its one line of output is the page's address, or an error."""

import os
import sys
import threading
import time
from pathlib import Path

from ccs_drivers.errors import CcsError
from ccs_hw.dashboard.server import open_browser, serve
from ccs_hw.dashboard.sources import Live
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.history.database import History

_CONNECT_S = 10


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main(endpoint: str, secret_key: str, port: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    key = Path(secret_key) if secret_key else None

    def ready(url: str) -> None:
        # The scan will wait for a subscriber, so a failure to connect must be reported.
        deadline = time.monotonic() + _CONNECT_S
        while subscriber.link != "connected":
            if subscriber.link == "refused" or time.monotonic() > deadline:
                raise CcsError(f"it cannot subscribe to {endpoint}")
            time.sleep(0.01)
        print(url, flush=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Browsers write to standard output.
        open_browser(url)

    try:
        subscriber = Subscriber(endpoint, server_key=key, secret_key=key)
        live = Live(subscriber, History())
        serve([live], "127.0.0.1", int(port) if port else None, warn=lambda _: None, ready=ready)
    except CcsError as error:
        print(error, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
