from millispeckle.pipeline.running import run
from millispeckle.pipeline.stages.split_fit import sum_round

run(sum_round, snakemake, echo_warnings=False)  # noqa: F821
