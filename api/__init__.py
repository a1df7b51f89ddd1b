"""The functions and classes that `import nightplan` offers."""
