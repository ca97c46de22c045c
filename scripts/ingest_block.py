from millispeckle.pipeline.running import run
from millispeckle.pipeline.stages.ingest import ingest_block

run(ingest_block, snakemake, echo_warnings=False)  # noqa: F821
