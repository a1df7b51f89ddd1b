import subprocess
import sys

PROGRAM = """
import sys
from concurrent.futures import ThreadPoolExecutor
from nightplan.tasks.startup import DEFERRED, tune_own_process

tune_own_process()
import scipy.sparse, pvlib, pyomo.environ
assert not {"h5py", "numpy.f2py", "requests", "scipy.stats", "scipy.interpolate"} & set(sys.modules)

with ThreadPoolExecutor(4) as threads:
    assert list(threads.map(lambda _: scipy.stats.norm.cdf(0), range(4))) == [0.5] * 4
from pvlib.iotools.tmy import read_tmy3
assert pvlib.iotools.read_tmy3 is read_tmy3
for name in sum(DEFERRED.values(), []):
    package, part = name.split(".")
    assert getattr(sys.modules[package], part).__file__ == sys.modules[name].__file__
"""


def test_what_is_left_out_at_the_start_works_when_it_is_used():
    done = subprocess.run([sys.executable, "-P", "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
