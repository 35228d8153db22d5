#!/bin/bash
# sbatch one-gpu.sbatch --genotypes study.bed ... --out results
#SBATCH --job-name=jaxmix
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --mem=32G
#SBATCH --time=4:00:00
#SBATCH --signal=TERM@180
#SBATCH --requeue

# SIGTERM, three minutes before the limit, saves a checkpoint. Submit the same line again to go on from it.
srun jaxmix fit --resume "$@"
