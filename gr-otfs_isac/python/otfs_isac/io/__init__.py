"""Files: SigMF recordings, and the results of a run."""
