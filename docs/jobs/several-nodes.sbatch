#!/bin/bash
# sbatch several-nodes.sbatch --genotypes study.bed ... --out /shared/results
# One task for each GPU. Without GPUs, leave out --gres and ask for one task for each core.
#SBATCH --job-name=jaxmix
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=4
#SBATCH --mem=64G
#SBATCH --time=4:00:00
#SBATCH --signal=TERM@180
#SBATCH --requeue

# --out must be on a file system that every node sees. Resume with the same number of tasks.
srun --kill-on-bad-exit jaxmix fit --distributed --resume "$@"
