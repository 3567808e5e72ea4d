"""What devices draw from their batteries, by the state that their radios are in."""
