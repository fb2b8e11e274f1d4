"""Runs batches of trials on local cores or a Dask cluster, and yields their outcomes in order."""

import re
import warnings
from collections import deque
from collections.abc import Generator, Iterable
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import CcsError, InputError
from ccs_hw.study.scenario import Scenario
from ccs_hw.study.trial import run_batch

Batch = tuple[str, Scenario, int, range]
Outcomes = Generator[NDArray[np.int64], None, None]

_DASK_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")
_CONNECT_TIMEOUT_S = 5
_DASK_BATCHES_AHEAD = 4096


def on_cores(batches: Iterable[Batch], jobs: int | None) -> Outcomes:
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs=jobs or -1, return_as="generator", batch_size=1)
    with warnings.catch_warnings():
        # On Ctrl-C joblib would warn of the batches that it drops.
        warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
        yield from parallel(delayed(run_batch)(*batch) for batch in batches)


def on_dask(batches: Iterable[Batch], address: str) -> Outcomes:
    # Checked here because a client that fails on its address hangs for a while as it is dropped.
    match = _DASK_ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"{address!r} is not a Dask address: give tcp://HOST:PORT")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a cluster needs Dask: pip install 'ccs-hw[dask]'") from error
    try:
        client = Client(  # type: ignore[no-untyped-call]
            address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
        )
    except (RuntimeError, TypeError, ValueError) as error:  # such as TLS with no certificate set
        raise CcsError(f"cannot use {address} ({error}): check Dask's configuration") from error
    except OSError as error:
        raise CcsError(f"no Dask scheduler answers at {address}: check that it runs") from error
    with client:
        futures = (client.submit(run_batch, *batch, pure=False) for batch in batches)
        ahead = deque(islice(futures, _DASK_BATCHES_AHEAD))
        while ahead:
            try:
                outcomes = ahead.popleft().result()
            except Exception as error:  # whatever a worker or the network raised
                raise CcsError(
                    f"the Dask cluster at {address} failed ({error!r}): check that it is up, and "
                    "that its scheduler and workers have this version of ccs-hw"
                ) from error
            ahead.extend(islice(futures, 1))
            yield outcomes
