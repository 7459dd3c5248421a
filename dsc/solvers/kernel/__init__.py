"""What the methods share. Everything here takes a problem that has been scaled."""
