"""The odour outlook: tried on a file, issued each hour, and shown with its track record."""
