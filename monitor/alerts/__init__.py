"""Alerts. docs/alerts.md says what users get.

Readings come from `watching` and `seconds` in a daemon or a replay, and from `windows` in a collector. `states` decides
when an alert fires and resolves, and `wording` makes the event. `Desk` joins those to the `journal` and to `delivery`.
"""
