"""A randomised trial of a list: its draw, its effect, and the stubbornness that fits what happened.

Only sums over groups leave the engine, so no single answer reaches a driver.
"""
