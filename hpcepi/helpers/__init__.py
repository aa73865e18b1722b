"""Small helpers that know nothing of epidemics: safe writes, locks, child processes and messages."""
