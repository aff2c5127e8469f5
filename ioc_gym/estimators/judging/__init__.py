"""From evidence to findings: sentences, each with the best verdict that it allows."""
