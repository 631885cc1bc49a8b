"""Users' files: read however they were saved, or refused with the place and the cause."""
