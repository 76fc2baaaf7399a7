"""The exercise rule of the `exact` convention, and its training."""
