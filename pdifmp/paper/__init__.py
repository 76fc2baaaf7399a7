"""The paper, rerun through the pipeline.

The two CSV files hold figures printed in Buckwar, Desmettre, Mallinger and Meddah, "American
option pricing using generalised stochastic hybrid systems": the prices of its Tables 4 to 12 and
14, and the run times of its Tables 13, 15 and 16.
"""
