package call

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"

	"epsfb/internal/policy"
)

// A token, "boot.serial.digest", travels in the Record-Route and names an own session, so that a BYE can end that session
// after a restart. The digest covers the dialog's key and is part of the Session-Id: it needs no secret, because a token
// made for another dialog names another session.
const digestBytes = 12

func (m *Machine) newToken(c *call) string {
	b := strconv.AppendUint(make([]byte, 0, 48), uint64(m.rules.Boot), 10)
	b = strconv.AppendUint(append(b, '.'), uint64(uint32(c.id)), 10)
	return string(appendDigest(b, c.key))
}

func appendDigest(prefix []byte, key dialogKey) []byte {
	text := append(make([]byte, 0, 256), prefix...)
	text = strconv.AppendBool(text, key.terminating)
	text = append(append(append(text, key.callID...), '\n'), key.callerTag...)
	sum := sha256.Sum256(text)
	return hex.AppendEncode(append(prefix, '.'), sum[:digestBytes])
}

// sessionID has the form of RFC 6733 section 8.8.
func (m *Machine) sessionID(token string) policy.SessionID {
	return policy.SessionID(m.rules.OriginHost + ";" + strings.ReplaceAll(token, ".", ";"))
}

// endOrphan ends the session that an earlier process opened for the dialog of a BYE.
func (m *Machine) endOrphan(msg *Message) {
	bootText, rest, _ := strings.Cut(msg.Token, ".")
	serial, _, _ := strings.Cut(rest, ".")
	boot, errBoot := strconv.ParseUint(bootText, 10, 32)
	_, errSerial := strconv.ParseUint(serial, 10, 32)
	if errBoot != nil || errSerial != nil || uint32(boot) == m.rules.Boot {
		return // a call of this process that it no longer knows has had its STR
	}
	for _, l := range msg.legs() {
		if string(appendDigest([]byte(bootText+"."+serial), l.key)) != msg.Token {
			continue
		}
		m.act(Action{Kind: TerminateOrphan, Session: m.sessionID(msg.Token)})
		// Remembering the dialog as ended keeps a retransmitted BYE from causing a second STR.
		if c := m.newCall(false); c != nil {
			c.key = dialogKey{strings.Clone(l.key.callID), strings.Clone(l.key.callerTag), l.key.terminating}
			c.phase, c.expires, c.forks = ended, m.secondAfter(responseWait), []fork{{calleeTag: strings.Clone(l.calleeTag)}}
			m.link(c)
			m.schedule(c)
		}
		return
	}
}
