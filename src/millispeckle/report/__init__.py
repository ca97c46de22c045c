"""What a run found, in words: report.html, and the last lines on the console."""
