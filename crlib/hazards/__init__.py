"""Step 1: the observable hazards, on bins of time. Nothing here knows of copulas."""
