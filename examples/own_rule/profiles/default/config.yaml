# Snakemake does not read a module's profile. After a kill, this redoes the jobs that were running.
rerun-incomplete: true
scheduler: greedy
