"""The asset types, with one module each. An asset's class holds all that is special to its type.

Another package adds a type through the entry point group `nightplan.assets`.
"""
