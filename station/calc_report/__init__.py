"""A calculation as a report, for a terminal or as a page.

Nothing is imported here, so that printing one does not pay for the libraries of the page.
"""
