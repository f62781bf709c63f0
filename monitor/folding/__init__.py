"""Folds any number of parts into a chosen number of bytes, which still answer every question and fold again.

`fold` divides the bytes among routers. For each router, `totals` adds up what stays exact, `samples` folds the flows
and the address pairs, `lists` folds the declared views, and `networks` the counters of the user's networks.
docs/history.md says what users get.
"""
