import gc
import os


def run() -> None:
    """The `ringrfi` program."""
    # Nothing here gains from BLAS threads, and the collector's passes over numba's many
    # long-lived objects would add a quarter to the time that a command takes to start and end.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    from ringrfi.cli import main
    from ringrfi.kernels import first_run

    first_run.enable()
    try:
        main(prog_name="ringrfi")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
