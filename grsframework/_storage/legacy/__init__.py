"""What only the files of earlier releases need. It can predict, and cannot be fitted.

Every number here is part of what those files mean, so none may change. Nothing outside
``_storage`` imports this package.
"""
