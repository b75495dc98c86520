"""The failure that lies with the installation, and not with the problem."""


class CompilerError(RuntimeError):
    """No machine code could be made or loaded. The message says what to change."""
