package dialplan

// Dialled returns the number in requestURI as it was dialled, without separators, or "" if the URI holds none.
func Dialled(requestURI string) string { return readTarget(requestURI).number }
