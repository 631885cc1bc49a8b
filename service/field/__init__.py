"""The loops that face the plant: polling, control and recording."""
