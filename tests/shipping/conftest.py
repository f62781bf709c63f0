from tests.collector.conftest import store, where

__all__ = ["store", "where"]
