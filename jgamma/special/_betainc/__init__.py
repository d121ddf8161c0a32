"""The incomplete beta function, in terms of U = logit(X) - log(a/b) for X ~ Beta(a, b).

U is also the log of the ratio of two gamma variables, each divided by its mean. Its density is h =
x^a y^b / B(a, b), with y = 1 - x. That is log-concave, with its mode at u = 0 and the negative
score

    s = -d log h / du = b x - a y.

Swapping a with b turns U into -U.
"""
