"""`[identify]`: turn the shocks of any VAR's draws until they meet a scheme's restrictions."""
