"""Pure array functions of population dynamics.

Age is the first axis (after fleet, where there is one). Any further axes, such as simulations, broadcast.
"""
