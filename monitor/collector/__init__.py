"""The collector: receives the reports of many routers, stores them, and serves the merged view."""
