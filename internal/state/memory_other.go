//go:build !linux

package state

import "os"

// MemoryFile returns an empty file that has no name.
func MemoryFile(purpose string) (*os.File, error) {
	file, err := os.CreateTemp("", "epsfb-"+purpose)
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}

func reserve(file *os.File, offset, length int) error {
	_, err := file.WriteAt(make([]byte, length), int64(offset))
	return err
}
