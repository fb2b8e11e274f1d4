"""Find busy or idle channels with a stated chance of error, and few retunes.

    from ccs_hw import Settings, run_scan

    result = run_scan(Settings(channels=100, targets=1, seed=1))
    print(result.found, result.retunes)

__init__.pyi lists the whole public API, and docs/api.md describes it. Each name is imported on
first use, so that the commands start quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
