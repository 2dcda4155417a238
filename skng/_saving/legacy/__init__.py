"""The migrations of earlier formats, which are imported only to open such a file."""
