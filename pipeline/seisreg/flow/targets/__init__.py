"""The wanted traces of a job: bins, lists, new lines, and new groups, cables and sail lines of streamers."""
