"""Transactions on SQLite and on PostgreSQL, behind one small interface."""
