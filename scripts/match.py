from millispeckle.pipeline.running import run
from millispeckle.pipeline.stages.calibrate import match

run(match, snakemake, echo_warnings=False)  # noqa: F821
