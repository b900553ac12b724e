"""A store as read-only web pages, for `macrovol browse`."""
