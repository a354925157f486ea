import os
import signal
import subprocess
import sys

import pytest

from hepsl.parallel import ParallelOptions, run_tasks
from hepsl.progress import reporting_progress

SCRIPT = """
import os, signal, time
from hepsl.parallel import ParallelOptions, run_tasks

def work(shared, task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    list(run_tasks(work, None, range(4), ParallelOptions(workers=2)))
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL, signal.SIGINT])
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


def test_a_scheduler_without_workers_says_that_it_waits():
    distributed = pytest.importorskip("distributed")
    told = []
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:

        def sink(task, done, total):
            told.append(task)
            cluster.scale(1)

        with reporting_progress(sink):
            found = list(run_tasks(pow, 2, [3], ParallelOptions(scheduler=cluster.scheduler_address)))
    assert found == [(0, 8)] and told[0].startswith("Waiting for a worker")
