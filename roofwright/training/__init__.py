"""Training the networks. The loop and the registry serve any network, and each network brings a `loop.Task`."""
