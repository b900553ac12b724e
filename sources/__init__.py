"""From publishers' and users' files to clean panels, and the vintage archive."""
