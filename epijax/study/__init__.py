"""Study files, the runs they describe, and run folders."""
