"""Warnings that are given at once, and not with a result. The command imports this, so it loads nothing."""


class FolderNotice(UserWarning):
    """Earlier files were set aside or deleted, or could be taken for the new ones."""


class SlowEngineNotice(UserWarning):
    """The fast engine was asked for where the exact one may be quicker."""
