"""A simulator behind Gymnasium's single and vector interfaces."""
