#!/bin/bash
# A study as one MPI job:  sbatch slurm/study.sbatch STUDY [options of hpcepi run]
# Another size:            sbatch -N 2 --ntasks-per-node 2 slurm/study.sbatch STUDY
# If it runs out of time, the same command continues it. For Open MPI, set SLURM_MPI_TYPE=pmix.
#SBATCH --job-name=hpcepi
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
#SBATCH --signal=USR2@20

# Load modules or activate an environment here, if hpcepi is not on the PATH that you submit with.

exec srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=1 --export=ALL hpcepi run "$@"
