"""The state of a study: its runs, its kernel, and the verdicts that follow."""
