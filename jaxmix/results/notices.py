"""The warning that tells what saving did to a folder. The command imports it, so it loads nothing."""


class FolderNotice(UserWarning):
    """Earlier files were set aside or deleted, or could be taken for the new ones."""
