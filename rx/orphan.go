package rx

import (
	"strings"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"epsfb/internal/wire/diameter"
)

// An orphan is a session that an earlier process opened. One that has had its STR is remembered within these bounds,
// so that a BYE after an ASR, or a repeat of either, sends no second one.
const maxOrphans, orphanLife = 100_000, time.Hour

// TerminateOrphan ends a session that an earlier process opened: the STR goes to the peers in order until one knows it.
// It never blocks. An id that does not begin with the origin host and ";" is ignored.
func (a *Agent) TerminateOrphan(id SessionID) {
	if a.looksOwn(string(id)) {
		a.terminateOrphan(id, holder{})
	}
}

func (a *Agent) terminateOrphan(id SessionID, h holder) {
	var known, done bool
	a.locked(func() {
		known = a.find(id) != nil
		if _, done = a.orphans[id]; !known && !done && len(a.orphans) < maxOrphans {
			a.orphans[id] = a.now()
		}
	})
	switch {
	case known:
		a.Terminate(id)
	case !done:
		a.sendSTR(closedSession(id, h))
	}
}

// serveOrphan answers a RAR or ASR for a session that has our name and is not in the table. Unless it is known to be
// over it gets success, because on UNKNOWN_SESSION_ID the PCF would take the bearer from a call in progress.
func (a *Agent) serveOrphan(from *link, m diameter.Message, id SessionID) {
	var over bool
	a.locked(func() {
		_, over = a.orphans[id]
		openedByThisProcess := a.ownPrefix != "" && strings.HasPrefix(string(id), a.ownPrefix)
		over = over || openedByThisProcess
	})
	if over {
		from.send(a.node.Answer(m, diam.UnknownSessionID))
		return
	}
	a.acknowledge(from, m)
	if m.Command() == diam.AbortSession {
		a.terminateOrphan(id, holderOf(from, m))
	}
}

func (a *Agent) looksOwn(id string) bool {
	rest, ok := strings.CutPrefix(id, a.node.Host)
	return ok && strings.HasPrefix(rest, ";") && len(id) <= maxSessionID
}

// processPrefix returns the "host;high;" of a Session-Id, or "" if it has none.
func processPrefix(id string) string {
	_, rest, _ := strings.Cut(id, ";")
	if _, low, ok := strings.Cut(rest, ";"); ok {
		return id[:len(id)-len(low)]
	}
	return ""
}
