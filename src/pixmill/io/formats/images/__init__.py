"""Still pictures and animations: a module or a folder for each kind, and what they share."""
