"""Many stations that share a band and interfere, with queues and HARQ. It knows no Gymnasium.

Axes: N episodes, B blocks, S stations with K users each, U = S·K users, and Nt antennas. Nothing is
certified here. Packets are sent, and the true channels decide which arrive.

`simulation` is the engine. It calls the six `stages`, which are built from `phy` and `mac`.
"""
