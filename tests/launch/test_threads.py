import os
import subprocess
import sys

LATE_IMPORT = """
from orbswarm.launch.threads import one_thread
from threadpoolctl import threadpool_info
with one_thread():
    import numpy, scipy.linalg
    print({pool["num_threads"] for pool in threadpool_info()})
"""


def test_a_blas_that_loads_during_a_run_has_one_thread_too():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", LATE_IMPORT]
    assert subprocess.check_output(command, env=environment, text=True, timeout=60) == "{1}\n"
