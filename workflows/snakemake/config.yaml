seeds: {LO: 2, V: 2, R: 4} # jobs for each part of analysis.toml
trials: 200000 # in each job
