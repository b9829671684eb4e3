"""The shipped network agent: at each station, a graph neural network that corrects `priced`."""
