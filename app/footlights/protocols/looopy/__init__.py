"""Looopy: tasks and subtasks, one named event a frame."""
