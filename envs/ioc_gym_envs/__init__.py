"""The systems that ioc-gym ships, which `import ioc_gym` registers with Gymnasium."""
