"""A bootstrap particle filter (Gordon, Salmond and Smith, 1993) that can stop, and go on anywhere else."""
