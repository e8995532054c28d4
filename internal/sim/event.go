package sim

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"epsfb/internal/sim/rxwire"
)

// Node is a node of the simulated network.
type Node uint8

// The nodes. The zero value is the other end of the wire, which is the sidecar when there is one.
const (
	NodePCSCF Node = iota + 1
	NodePCF
	NodeCore
)

// Event is a message as a node sent or received it: either From or To is set.
type Event struct {
	At       time.Duration // since the phone's INVITE
	From, To Node
	Name     string
	Detail   string
}

// trace collects one call's events. A nil trace collects nothing.
type trace struct {
	began  time.Time
	mu     sync.Mutex
	events []Event
}

func (t *trace) add(e Event) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	e.At = time.Since(t.began)
	t.events = append(t.events, e)
}

func (t *trace) list() []Event {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return append([]Event(nil), t.events...)
}

func describeAAR(aar *rxwire.Message) string {
	parts := []string{"no voice"}
	if aar.HasVoice() {
		parts[0] = "voice"
	}
	if actions := aar.Actions(); actions != nil {
		parts = append(parts, fmt.Sprint("actions ", actions))
	}
	if aar.AsksLocation() {
		parts = append(parts, "location request")
	}
	if one, two := aar.Features(1), aar.Features(2); one|two != 0 {
		parts = append(parts, fmt.Sprintf("features %#x %#x", one, two))
	}
	return strings.Join(parts, ", ")
}

func describeRAR(cell rxwire.Cell, actions []uint32) string {
	switch {
	case cell == rxwire.Cell{}:
		return fmt.Sprintf("actions %v, EPS fallback has started", actions)
	case cell.NR():
		return fmt.Sprintf("actions %v, 5G cell %s", actions, cell)
	default:
		return fmt.Sprintf("actions %v, 4G cell %s", actions, cell)
	}
}

func describeAtPCSCF(m *rxwire.Message) string {
	switch {
	case m.IsRequest():
		return describeRAR(m.Cell(), m.Actions())
	case m.Result() != rxwire.Success:
		return fmt.Sprint("result ", m.Result())
	default:
		return ""
	}
}
