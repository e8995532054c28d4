package call

import "slices"

// dialogKey names a leg. The same Call-ID and tags pass twice when both ends are served by this P-CSCF.
type dialogKey struct {
	callID, callerTag string
	terminating       bool
}

// fork is an early or confirmed dialog of a call.
type fork struct {
	calleeTag       string
	confirmed, gone bool
}

const (
	maxForks    = 32
	maxSiblings = 32
)

// legs returns the two legs that msg may belong to, each with the callee's tag: its request is the caller's or the callee's.
func (msg *Message) legs() [2]leg {
	ue := msg.ueAsked()
	return [2]leg{
		{dialogKey{msg.CallID, msg.FromTag, !ue}, msg.ToTag},
		{dialogKey{msg.CallID, msg.ToTag, ue}, msg.FromTag},
	}
}

type leg struct {
	key       dialogKey
	calleeTag string
}

// callOf returns the call of msg, or nil, and the callee's tag.
func (m *Machine) callOf(msg *Message) (*call, string) {
	for _, l := range msg.legs() {
		if c := pick(m.dialogs[l.key], msg, l.calleeTag); c != nil {
			return c, l.calleeTag
		}
	}
	return nil, ""
}

// pick chooses among INVITEs with one key. The forks of a terminating call reach different UEs, so a message with a
// callee's tag that none of them has sent belongs to no call.
func pick(first *call, msg *Message, calleeTag string) *call {
	var byTag, live *call
	lives := 0
	for c := first; c != nil; c = c.sibling {
		if c.inInitialTransaction(msg) {
			return c
		}
		if byTag == nil && c.fork(calleeTag) >= 0 {
			byTag = c
		}
		if c.phase != ended {
			live, lives = c, lives+1
		}
	}
	switch {
	case calleeTag == "":
		return nil
	case byTag == nil && lives == 1 && !live.key.terminating:
		return live
	}
	return byTag
}

// inInitialTransaction also compares the CSeq, since a client of RFC 2543 may send no branch.
func (c *call) inInitialTransaction(msg *Message) bool {
	sharesBranch := msg.Method == INVITE || msg.Method == CANCEL || msg.Method == ACK
	return sharesBranch && msg.Branch == c.branch && msg.CSeq == c.cseq && msg.ueAsked() != c.key.terminating
}

func (c *call) fork(calleeTag string) int {
	return slices.IndexFunc(c.forks, func(f fork) bool { return f.calleeTag == calleeTag })
}

func (m *Machine) siblings(key dialogKey) (n int) {
	for c := m.dialogs[key]; c != nil; c = c.sibling {
		n++
	}
	return n
}

// link keeps the INVITEs with one key newest first, in whatever order they are restored.
func (m *Machine) link(c *call) {
	newer := m.dialogs[c.key]
	if newer == nil || newer.invitedAt <= c.invitedAt {
		c.sibling, m.dialogs[c.key] = newer, c
		return
	}
	for newer.sibling != nil && newer.sibling.invitedAt > c.invitedAt {
		newer = newer.sibling
	}
	c.sibling, newer.sibling = newer.sibling, c
}

func (m *Machine) unlink(c *call) {
	first := m.dialogs[c.key]
	switch {
	case first != c:
		for first.sibling != c {
			first = first.sibling
		}
		first.sibling = c.sibling
	case c.sibling != nil:
		m.dialogs[c.key] = c.sibling
	default:
		delete(m.dialogs, c.key)
	}
}
