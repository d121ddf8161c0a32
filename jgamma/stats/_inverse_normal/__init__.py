"""What `gin` and `truncgin` share."""
