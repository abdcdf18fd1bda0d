"""Many trials of many methods: the study file, its runner, its store and its statistics."""
