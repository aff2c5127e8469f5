"""Look into environments and their wrappers, in whichever process, and leave them as they are."""
