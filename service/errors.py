class InputError(Exception):
    """The user gave something wrong. The message names the file, the place and the cause. Exit code 2."""


class ServiceError(Exception):
    """The input is fine, but the machine did not allow the job. Exit code 1."""
