"""The variable U = logit(X) - log(a/b), for X ~ Beta(a, b).

It is also the log of the ratio of two gamma variables, each over its mean. Its density is
h = x^a y^b / B(a, b), with y = 1 - x. That is log-concave, highest at u = 0, and falls at the rate

    s = -d log h / du = b x - a y.

Swapping a with b turns U into -U.
"""
