package config

import (
	"os"
	"path/filepath"
	"time"
)

// These variables give state.dir and state.memory_dir their defaults. The unit sets them, so that a configuration from
// an earlier release gets state too.
const (
	StateDirVariable       = "EPSFB_STATE_DIR"
	StateMemoryDirVariable = "EPSFB_STATE_MEMORY_DIR"
)

// State is the state section.
type State struct {
	Dir       string // absolute, or "" for no files
	MemoryDir string // absolute, or "" for the default
	MaxSizeMB int
	MaxAge    time.Duration
}

func (c *State) read(s *section) {
	*c = State{MaxSizeMB: 512, MaxAge: 5 * time.Minute}
	directory := func(value string) (string, error) {
		path, err := s.file(value)
		if err != nil {
			return "", err
		}
		return filepath.Abs(path)
	}
	for variable, dir := range map[string]*string{StateDirVariable: &c.Dir, StateMemoryDirVariable: &c.MemoryDir} {
		if value := os.Getenv(variable); value != "" {
			*dir, _ = directory(value) // it fails only without a working directory
		}
	}
	optional(s, "dir", &c.Dir, directory)
	if optional(s, "memory_dir", &c.MemoryDir, directory) && c.Dir == "" {
		s.warn("memory_dir", "is not used without state.dir")
	}
	optional(s, "max_size_mb", &c.MaxSizeMB, integer(1, 16_000))
	optional(s, "max_age", &c.MaxAge, duration(time.Second, 24*time.Hour))
}
