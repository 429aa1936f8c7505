"""The exit statuses beside 0. A NOK, an anomaly or a poor Cpk is data, and no failure."""

FAILED_CHECK = 1
BAD_INPUT = 2
