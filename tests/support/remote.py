"""What tests run in worker processes.

A worker imports a function by its module's name, and other distributions install a package `tests`.
"""

from lmm.runtime import shipping


def parcels_held(_):
    return len(shipping._shelf.parcels)
