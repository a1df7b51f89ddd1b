"""The equations, in Pyomo: investment, and the operation of one period."""
