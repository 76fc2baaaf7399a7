"""The paths of the PDifMP: the paper's Algorithms 1 and 2. Nothing here knows of an option.

`schedule` lists the times at which something happens, `stepper` moves a block of paths through
them, and `simulator` hands what it saw to whoever prices them.
"""
