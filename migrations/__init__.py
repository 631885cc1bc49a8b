"""Alembic revisions of the store. The service applies them when it starts."""
