"""The programs are scripts, which ``test_programs.py`` runs; collecting them would run them too."""

collect_ignore_glob = ["*.*.*/*"]
