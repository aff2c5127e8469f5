"""Where models come from. `inference` lists the sources that an environment is offered to."""
