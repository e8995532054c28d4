package rx

// Stats is a snapshot of an Agent.
type Stats struct {
	// Sessions counts the sessions that the Handler knows.
	Sessions int
}

// Stats returns the Agent's figures.
func (a *Agent) Stats() Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return Stats{Sessions: a.calls}
}
