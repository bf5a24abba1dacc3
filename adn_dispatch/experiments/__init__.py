"""Many schedules side by side: methods against α, and against history."""
