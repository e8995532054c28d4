package cellmap

import "testing"

func TestBadFileLeavesTheOldMapServing(t *testing.T) {
	path := file(t, header+nrRow)
	s, err := Open(Options{Files: []string{path}})
	if err != nil {
		t.Fatal(err)
	}
	write(t, path, header+"NR,460")
	if s.Reload(true) == nil || s.Status().LastReloadOK {
		t.Error("a bad file was loaded")
	}
	expect(t, s, nrCell, "025/250 cell")
	write(t, path, header+lteRow)
	if err := s.Reload(false); err != nil || !s.Status().LastReloadOK {
		t.Errorf("a good file was refused: %v", err)
	}
	expect(t, s, nrCell, "/ none")
	expect(t, s, lteCell, "025/251 cell")
}
