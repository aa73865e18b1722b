"""What to run next. A method is pure: it opens no file, starts no process and reads no clock."""
