"""The limits' gradients at the day's mean flow: good enough to scale, to screen and to choose."""
