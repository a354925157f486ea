"""How the service runs."""

from dataclasses import dataclass

from hepsl.options import Options, option

READING_KINDS = ("preview", "inspect")
"""Jobs that only read. Someone is waiting for them, so they have a worker and a queue of their own."""


@dataclass(frozen=True)
class ServiceOptions(Options):
    host: str = option("127.0.0.1", "The address to listen on. Any but loopback needs a token.")
    port: int = option(8000, "The port; 0 picks a free one.", type=int, least=0)
    data: str = option("hepsl-data", "The folder for the database, uploads and outputs.", metavar="DIR")
    token: str | None = option(None, "The secret that clients must send; else $HEPSL_TOKEN.")
    workers: int = option(2, "Jobs that run at once, besides one that only reads files.", type=int, least=1)
    queue: int = option(100, "Jobs that may wait. More are answered with 429.", type=int, least=1)
    time_limit: float = option(1800.0, "For each job.", type=float, least=0.1, metavar="SECONDS")
    memory_limit: int = option(4096, "For each job's address space.", type=int, least=64, metavar="MB")
    upload_limit: float = option(
        100.0, "For all the files of one request.", type=float, least=0.001, metavar="MB"
    )
    retention: float = option(
        30.0, "Ended jobs are deleted after this; 0 keeps them.", type=float, least=0, metavar="DAYS"
    )
    scheduler: str | None = option(
        None, "Run the jobs on this dask.distributed scheduler.", metavar="ADDRESS"
    )
