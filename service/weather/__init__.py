"""Weather forecasts from a provider on the internet: its request and reply, the download, and when to ask."""
