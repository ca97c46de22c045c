# snakemake --profile profiles/generic     or     millispeckle run CONFIG --profile generic
# See docs/how-to/clusters.md.
executor: cluster-generic

# The command that queues a job script and prints its id; here, task-spooler's on this machine. Replace it
# with your scheduler's. It may use {threads}, {resources.mem_mb} and {resources.runtime}, in minutes.
cluster-generic-submit-cmd: tsp

# Jobs in the queue at once.
jobs: 100
# Cores for each of them. The members of a group then run in turn, so every job fits one slot.
cores: 1
# Each rule works out its memory and run time from the job's size, and doubles them on each retry.
retries: 2
# Seconds to wait for an output to appear on a network file system.
latency-wait: 60
# Batches of simulated frames on disk at once.
resources:
  batches: 32
# Small jobs that share one submission.
group-components:
  figures: 8
