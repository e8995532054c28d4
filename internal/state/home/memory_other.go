//go:build !linux

package home

// InMemory reports whether the files in a directory are known to be on no disk.
func InMemory(string) bool { return false }
