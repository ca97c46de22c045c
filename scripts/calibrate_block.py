from millispeckle.pipeline.running import run
from millispeckle.pipeline.stages.calibrate import calibrate_block

run(calibrate_block, snakemake, echo_warnings=False)  # noqa: F821
