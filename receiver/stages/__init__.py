"""The steps of the receiver, one a file, in the order that ``receiver.chain`` describes."""
