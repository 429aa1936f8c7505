"""What the running station decides. Pure: events and the time go in, commands come out.

Nothing is imported here, so that the control process stays small.
"""
