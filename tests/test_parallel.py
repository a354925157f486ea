import os
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import os, time
from hepsl.parallel import ParallelOptions, run_tasks

def work(shared, task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)

if __name__ == "__main__":
    list(run_tasks(work, None, range(4), ParallelOptions(workers=2)))
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_their_parent(tmp_path, ending):
    (script := tmp_path / "job.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, env=environment) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        parent.send_signal(ending)
        try:
            # The pipe closes only when the workers, which share it, are gone.
            assert parent.communicate(timeout=60)[0] == b""
        except subprocess.TimeoutExpired:
            for worker in workers:
                os.kill(worker, signal.SIGKILL)
            raise
    assert parent.returncode == -ending
