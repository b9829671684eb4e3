"""Time: arrivals, queues, fading, ageing and transmission. Nothing here knows of Gymnasium."""
