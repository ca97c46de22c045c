from millispeckle.pipeline.running import run_job

run_job(snakemake)  # noqa: F821
