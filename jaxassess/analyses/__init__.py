"""One function for each command, joining files, models and reports."""
