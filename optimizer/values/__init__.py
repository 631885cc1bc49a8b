"""The value of stored energy beyond the horizon. cuts.py, stage.py and sddp.py know nothing of a site."""
