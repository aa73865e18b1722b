"""What to run next. A strategy is pure: it opens no file and starts no process."""
