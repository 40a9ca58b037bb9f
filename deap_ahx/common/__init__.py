"""What every part uses: checks, files, signals, and names for arrays. None of it knows of optimisation."""
