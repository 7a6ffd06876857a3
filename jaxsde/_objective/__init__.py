"""The objective: its plain definition, its fast forms, and the check of one by the other."""
