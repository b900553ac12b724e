"""Tables as people save them: from bytes to dated series."""
