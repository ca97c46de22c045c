"""The workflow's own folders under `results`, as the config has them, for jobs that load no library."""

WORK_FOLDER = "_work"
SETTINGS_FOLDER = "_settings"
