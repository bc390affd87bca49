"""Each library's side of the jobs: a function for each job that it can do."""
