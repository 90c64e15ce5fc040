"""The format of saved models: its records, their older versions, and the checks on what a file holds."""
