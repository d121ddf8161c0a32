"""The numerics of the generalized inverse normal, shared by `gin` and `truncgin`."""
