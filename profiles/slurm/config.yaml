# snakemake --profile profiles/slurm     or     millispeckle run CONFIG --profile slurm
# See docs/how-to/clusters.md.
executor: slurm

# Jobs in the queue at once.
jobs: 100
# The most CPUs that a group of small jobs asks for. Any other job asks for one.
cores: 4
# Each rule works out its memory and run time from the job's size, and doubles them on each retry.
retries: 2
# Seconds to wait for an output to appear on a network file system.
latency-wait: 60
# Batches of simulated frames on disk at once.
resources:
  batches: 32
# Small jobs that share one submission.
group-components:
  figures: 4

# The plugin's default, sacct, never answers on a cluster without accounting. squeue works wherever Slurm
# remembers a finished job for 180 s or more (MinJobAge; 300 by default).
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 20

# Where your cluster needs them:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
