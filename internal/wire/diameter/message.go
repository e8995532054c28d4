// Package diameter is the Diameter base protocol (RFC 6733) as a proxy needs it: raw frames that are read and edited
// without being decoded, and links with capabilities exchange, watchdog and disconnect.
package diameter

import (
	"encoding/binary"
	"iter"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
)

// HeaderSize is the length of a message header.
const HeaderSize = diam.HeaderLength

// Message is one whole frame. It is never shorter than a header.
type Message []byte

// Flags returns the command flags.
func (m Message) Flags() uint8 { return m[4] }

// IsRequest reports whether the R bit is set.
func (m Message) IsRequest() bool { return m[4]&diam.RequestFlag != 0 }

// Command returns the command code.
func (m Message) Command() uint32 { return uint24(m[4:]) }

// Application returns the Application-ID.
func (m Message) Application() uint32 { return binary.BigEndian.Uint32(m[8:]) }

// HopByHop returns the Hop-by-Hop Identifier.
func (m Message) HopByHop() uint32 { return binary.BigEndian.Uint32(m[12:]) }

// EndToEnd returns the End-to-End Identifier.
func (m Message) EndToEnd() uint32 { return binary.BigEndian.Uint32(m[16:]) }

// SetHopByHop replaces the Hop-by-Hop Identifier.
func (m Message) SetHopByHop(id uint32) { binary.BigEndian.PutUint32(m[12:], id) }

// SetEndToEnd replaces the End-to-End Identifier.
func (m Message) SetEndToEnd(id uint32) { binary.BigEndian.PutUint32(m[16:], id) }

// MarkRetransmitted sets the T bit.
func (m Message) MarkRetransmitted() { m[4] |= diam.RetransmittedFlag }

// Seal writes the length into the header after an edit.
func (m Message) Seal() { putUint24(m, len(m)) }

// Body returns the message's AVPs.
func (m Message) Body() Group { return Group(m[HeaderSize:]) }

// Result returns the Result-Code or Experimental-Result-Code of an answer, or 0 if it has neither.
func (m Message) Result() uint32 {
	for a := range m.Body().All() {
		switch a.Key() {
		case avp.ResultCode:
			code, _ := a.Uint32()
			return code
		case avp.ExperimentalResult:
			code, _ := a.Group().Find(avp.ExperimentalResultCode).Uint32()
			return code
		}
	}
	return 0
}

// Key names an AVP: the vendor in the high half and the code in the low. Without a vendor it equals the code.
type Key uint64

// Group is a run of AVPs: the body of a message or the data of a grouped AVP.
type Group []byte

// AVP is one whole AVP without its padding, sharing the memory of its message. Nil is an AVP that is absent.
type AVP []byte

// cut splits off the first AVP. It returns nil if that AVP's length is impossible.
func (g Group) cut() (AVP, Group) {
	if len(g) < 8 {
		return nil, g
	}
	size := int(uint24(g[4:]))
	if size < AVP(g).headerSize() || size > len(g) {
		return nil, g
	}
	// Some peers leave out the padding of the last AVP.
	return AVP(g[:size]), g[min(padded(size), len(g)):]
}

// All yields the AVPs up to the first one that is malformed.
func (g Group) All() iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for a, rest := g.cut(); a != nil && yield(a); {
			a, rest = rest.cut()
		}
	}
}

// Malformed returns what All cannot read: nothing if the group is sound.
func (g Group) Malformed() []byte {
	for {
		a, rest := g.cut()
		if a == nil {
			return rest
		}
		g = rest
	}
}

// Find returns the first AVP with the key on this level, or nil.
func (g Group) Find(key Key) AVP {
	for a := range g.All() {
		if a.Key() == key {
			return a
		}
	}
	return nil
}

// MaxNesting bounds the levels of AVPs in a request. Rx needs four.
const MaxNesting = 16

// TooDeep reports whether an AVP of a message's body holds more than MaxNesting levels, its own included. It needs no
// dictionary, and so covers unknown groups: no other value reads as AVPs within AVPs that far down.
func (a AVP) TooDeep() bool { return a.Group().reaches(MaxNesting) }

func (g Group) reaches(levels int) bool {
	for len(g) >= 8*levels { // each level takes a header, so nearly every AVP is too short to be looked into
		var a AVP
		if a, g = g.cut(); a == nil {
			return false
		}
		if levels == 1 || a.Group().reaches(levels-1) {
			return true
		}
	}
	return false
}

func (a AVP) headerSize() int {
	if a[4]&avp.Vbit != 0 {
		return 12
	}
	return 8
}

// Key returns the vendor and code of an AVP that is present.
func (a AVP) Key() Key {
	key := Key(binary.BigEndian.Uint32(a))
	if a[4]&avp.Vbit != 0 {
		key |= Key(binary.BigEndian.Uint32(a[8:])) << 32
	}
	return key
}

// Mandatory reports whether the M bit of an AVP that is present is set.
func (a AVP) Mandatory() bool { return a[4]&avp.Mbit != 0 }

// Data returns the value's bytes.
func (a AVP) Data() []byte {
	if a == nil {
		return nil
	}
	return a[a.headerSize():]
}

// Group returns the members of a grouped AVP.
func (a AVP) Group() Group { return a.Data() }

// Uint32 returns an Unsigned32, Enumerated or Time value. It reports false if the AVP is absent or of another size.
func (a AVP) Uint32() (uint32, bool) {
	data := a.Data()
	if len(data) != 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(data), true
}

// Is reports whether the AVP holds the 32-bit value v.
func (a AVP) Is(v uint32) bool {
	got, ok := a.Uint32()
	return ok && got == v
}

// Names reports whether the AVP holds the DiameterIdentity host. Like any DNS name it matches in either case.
func (a AVP) Names(host string) bool {
	data := a.Data()
	if len(data) != len(host) || a == nil {
		return false
	}
	for i, c := range data {
		if lower(c) != lower(host[i]) {
			return false
		}
	}
	return true
}

// Append adds a copy of an AVP, padded, to a message that is being built.
func (m Message) Append(a AVP) Message { return append(m, a...).pad() }

// AppendString adds an AVP that has no vendor and has the M bit.
func (m Message) AppendString(code uint32, value string) Message {
	m = binary.BigEndian.AppendUint32(m, code)
	m = binary.BigEndian.AppendUint32(m, avp.Mbit<<24|uint32(8+len(value)))
	return append(m, value...).pad()
}

func (m Message) pad() Message {
	for len(m)%4 != 0 {
		m = append(m, 0)
	}
	return m
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func padded(size int) int { return (size + 3) &^ 3 }

// uint24 reads the three bytes after b[0].
func uint24(b []byte) uint32 { return binary.BigEndian.Uint32(b) & 0xFFFFFF }

func putUint24(b []byte, n int) { b[1], b[2], b[3] = byte(n>>16), byte(n>>8), byte(n) }
