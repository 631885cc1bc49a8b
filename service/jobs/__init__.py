"""Slow work on the store and its history: by the calendar, or when somebody asks for it."""
