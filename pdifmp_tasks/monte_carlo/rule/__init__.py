"""The exercise rule of the `exact` convention: Longstaff and Schwartz's regression, made precise.

A holder exercises where the payoff exceeds the continuation value. We write that value as

    continuation value = payoff - carry + waiting value.

The *carry* is what exercising now gains over exercising for certain at the next chance: for a put,
the interest on the strike less the share's expected return. The *waiting value* is what the right
to decide again then adds, and is never negative. So the *advantage* of exercise is

    advantage = carry - waiting value,

and the rule exercises where that is positive. The carry is nearly known, which leaves only the
waiting value to regress, and its noise cannot make the rule exercise where the carry is negative.

A call's values are measured in shares and a put's in strikes, which keeps both between 0 and 1.
That is the path's *unit*. Regressions are made at some or all of the dates, the *knots*.

`knots` holds a rule, `carry` and `waiting_value` evaluate its parts, `training` fits it by way of
`training_paths`, `induction` and `regression`, and `shortfall` judges it.
"""
