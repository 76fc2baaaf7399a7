"""The stopping policies, which watch simulated paths and decide when each is paid."""
