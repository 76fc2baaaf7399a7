"""Processes, servers and made-up data that several folders of tests share."""
