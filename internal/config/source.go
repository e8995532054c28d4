package config

import "crypto/sha256"

// Source tells one version of a configuration from another.
type Source struct {
	// Path is "" for a configuration that came from no file.
	Path string
	// digest covers the file, and the certificates and the token that it names. It does not cover the cell map.
	digest [sha256.Size]byte
}

// SourceOf returns the Source of what is at path now. That of a file that cannot be loaded equals no running one.
func SourceOf(path string) Source {
	cfg, err := Load(path)
	if err != nil {
		return Source{Path: path}
	}
	return cfg.Source
}

// Changed reports whether the files now differ from what was loaded.
func (s Source) Changed() bool { return s.Path != "" && SourceOf(s.Path) != s }

func (s *Source) add(contents []byte) { s.digest = sha256.Sum256(append(s.digest[:], contents...)) }
