"""A pytest plugin that hides the compiled kernels: pytest -p tests.twins"""

import sys

sys.modules["ccs_dsp.kernels._baseline"] = None
