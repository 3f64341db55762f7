"""The steps from input files to a city: what each depends on, and the work it hands to the workers.

The process that plans the work imports no compiled geometry. Functions that run in a worker import it themselves.
"""
