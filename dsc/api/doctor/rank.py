"""What each rank of the MPI check runs."""

import sys

from dsc.execution.mpi import launched_rank, meet_parent, start_mpi


def main(folder: str) -> None:
    mpi = start_mpi()
    size = mpi.COMM_WORLD.allreduce(1)
    if mpi.COMM_WORLD.rank == 0 and not launched_rank():
        vendor, release = mpi.get_vendor()
        _, send = meet_parent(folder)
        send((f"{vendor} {'.'.join(map(str, release))}", size, mpi.Query_thread() >= mpi.THREAD_MULTIPLE))


if __name__ == "__main__":
    main(sys.argv[1])
