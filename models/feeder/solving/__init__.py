"""Two methods over one statement of the model: decomposition and the extensive form."""
