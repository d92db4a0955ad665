"""The tasks that `run` and `optimize` can add after the SCF. cli/task_list.py lists them."""
