package sidecar

import "epsfb/internal/status"

func (s *Sidecar) snapshot() status.Snapshot {
	cells := s.cells.Status()
	return status.Snapshot{
		Calls:      s.engine.activeCalls(),
		RxSessions: s.agent.Stats().Sessions,
		Map:        status.Map{Rows: cells.Rows, LastReloadOK: cells.LastReloadOK},
	}
}
