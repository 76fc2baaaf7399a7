"""Reading files of cases and option chains."""
