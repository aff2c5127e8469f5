"""Look into wrappers and vector environments, in whichever process, and leave them as they are."""
