"""Runs into folders: jobs, workers, resume and replay."""
