package sipfwd

import (
	"sync/atomic"
	"time"
)

// Stats is a snapshot for monitoring. Its counters only grow, and every label comes from a fixed set.
type Stats struct {
	Messages []MessageCount    // the kinds that have arrived so far
	Faults   map[string]uint64 // every kind, by a name such as "malformed", "unreachable" or "panic"

	Transactions int // requests whose delivery or final response the proxy has taken over
	Undelivered  int // what Drain waits for
	Connections  int // accepted and dialled, on both sides

	RefusedShare float64 // of new calls from the access side, from 0 to 1: see Options.OverloadWait
}

// MessageCount counts the well-formed messages of one kind that have arrived, retransmissions included.
type MessageCount struct {
	Side   Side
	Method string // a registered SIP method, or "other"
	Class  string // "request", or "1xx" to "6xx"
	Count  uint64
}

var (
	countedMethods = [...]string{
		"INVITE", "PRACK", "ACK", "BYE", "UPDATE", "CANCEL", "REGISTER", "OPTIONS",
		"SUBSCRIBE", "NOTIFY", "MESSAGE", "INFO", "REFER", "PUBLISH", "other",
	}
	countedClasses = [...]string{"request", "1xx", "2xx", "3xx", "4xx", "5xx", "6xx"}
)

type messageCounters [len(countedMethods)][len(countedClasses)]atomic.Uint64

func (c *messageCounters) add(m *Message) {
	i := 0
	for i < len(countedMethods)-1 && countedMethods[i] != m.method {
		i++
	}
	c[i][m.sip.Status/100].Add(1)
}

// Stats returns the proxy's counters and gauges.
func (p *Proxy) Stats() Stats {
	s := Stats{Faults: make(map[string]uint64), Transactions: p.txs.size(), Undelivered: int(p.undeliveredCount.Load())}
	s.RefusedShare = p.shedder.share(time.Now())
	for f, name := range faultNames {
		s.Faults[name] = p.faults[f].count.Load()
	}
	for _, l := range p.sides {
		s.Connections += int(l.streams.accepted.Load() + l.streams.dialled.Load())
		for i, method := range countedMethods {
			for j, class := range countedClasses {
				if n := l.received[i][j].Load(); n > 0 {
					s.Messages = append(s.Messages, MessageCount{l.side, method, class, n})
				}
			}
		}
	}
	return s
}
