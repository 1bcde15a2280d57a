"""The steps of the receiver, one a file, in the order that ``receiver.carrier.chain`` describes."""
