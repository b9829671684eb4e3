"""The gradient of a network's expected loss in each beam's power.

`air` differentiates one slot's true SINRs. `ledger` notes every try of an episode and its copies.
`sweep` goes back through the slots, from the losses to the beams that led to them, and asks the
`critic` what a failed try would have cost the other packets.
"""
