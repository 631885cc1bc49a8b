"""All the English for causes, events and alarms, as templates. Other code decides on types, never on this text."""
