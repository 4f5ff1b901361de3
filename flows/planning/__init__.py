"""Turn a study file into a study with all its inputs."""
