"""Where batches of trials run. Their outcomes come back in the order of the batches."""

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
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a cluster needs Dask: pip install 'ccs-hw[dask]'") from error
    try:
        client = Client(  # type: ignore[no-untyped-call]
            address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
        )
    except ValueError as error:
        raise InputError(f"{address!r} is not a Dask address: give tcp://HOST:PORT") from error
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
