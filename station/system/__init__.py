"""The process and its event loop, on Linux and on Windows."""
