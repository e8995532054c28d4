// Package loss counts, by cause, what an analysis could not read.
package loss

// Cause says why a packet or a message could not be read.
type Cause uint8

// The causes.
const (
	UnknownLink Cause = iota
	MalformedPacket
	CutBySnapLength
	IncompleteFragments
	EncryptedESP
	EncryptedTLS
	StreamGap
	PartialMessage
	MalformedSIP
	MalformedDiameter
	UnreadableLocation
	TooManyAtOnce
	causes
)

var texts = [causes]struct{ key, words string }{
	UnknownLink:         {"unknown_link_type", "packets of an unknown link type"},
	MalformedPacket:     {"malformed_packet", "malformed packets"},
	CutBySnapLength:     {"cut_by_snap_length", "packets cut by the snap length"},
	IncompleteFragments: {"incomplete_fragments", "packets that lack a fragment"},
	EncryptedESP:        {"encrypted_esp", "encrypted ESP packets"},
	EncryptedTLS:        {"encrypted_tls", "TLS segments"},
	StreamGap:           {"stream_gap", "gaps in TCP streams"},
	PartialMessage:      {"partial_message", "messages without their start or end"},
	MalformedSIP:        {"malformed_sip", "malformed SIP messages"},
	MalformedDiameter:   {"malformed_diameter", "malformed Diameter messages"},
	UnreadableLocation:  {"unreadable_location", "unreadable locations"},
	TooManyAtOnce:       {"too_many_at_once", "packets or calls beyond the limits on memory"},
}

// Key is the cause's name in JSON.
func (c Cause) Key() string { return texts[c].key }

// String names what was lost, in the plural.
func (c Cause) String() string { return texts[c].words }

// Counts holds a count for each Cause.
type Counts [causes]int
