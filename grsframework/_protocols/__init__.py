"""What a plug-in imports: the three protocols, and what they are written with."""
