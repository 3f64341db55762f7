"""Points that a network generated for hidden parts, made fit for any method to use."""
