"""The study file, and a starter for one."""
