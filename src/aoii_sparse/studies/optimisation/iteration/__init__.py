"""Policy iteration under a limit, which the searches share."""
