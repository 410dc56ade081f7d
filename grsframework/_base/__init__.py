"""Arrays, validation, memory and threads: utilities that know nothing of the scheme."""
