package dnsserver

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"epsfb/internal/enum/numbers"
)

// The layout of a message (RFC 1035 clause 4.1).
const (
	flagsAt, questionCountAt, answerCountAt, authorityCountAt, additionalCountAt = 2, 4, 6, 8, 10

	headerSize = 12

	flagResponse         = 1 << 15
	opcodeMask           = 0xf << 11
	flagAuthoritative    = 1 << 10
	flagTruncated        = 1 << 9
	flagRecursionDesired = 1 << 8
	flagCheckingDisabled = 1 << 4
	rcodeBits            = 4

	maxLabel        = 63
	maxName         = 255
	pointerMark     = 0xc0
	typeAndClass    = 4
	recordFixedSize = 10 // type, class, TTL and the length of the data

	flagDNSSECOK = 1 << 15 // in an OPT record (RFC 3225)
)

// query is a request that has been read without copying.
type query struct {
	header      []byte
	question    []byte // nil if it could not be read
	kind, class uint16

	hasEDNS     bool
	ednsVersion byte
	ednsFlags   uint16
	udpSize     int
}

func (q *query) name() []byte { return q.question[:len(q.question)-typeAndClass] }

func uint16At(b []byte, at int) uint16 { return binary.BigEndian.Uint16(b[at:]) }

// parse reads a message of at least headerSize, and returns the rcode of a fault in it.
func (q *query) parse(message []byte) int {
	*q = query{header: message[:headerSize]}
	// Another opcode is read too: a reply without the OPT record would say that this server has no EDNS (RFC 6891 clause 7).
	rcode := q.parseSections(message)
	if rcode != dns.RcodeBadVers && uint16At(message, flagsAt)&opcodeMask != dns.OpcodeQuery {
		return dns.RcodeNotImplemented
	}
	return rcode
}

func (q *query) parseSections(message []byte) int {
	end, compressed := skipName(message, headerSize)
	if uint16At(message, questionCountAt) != 1 || compressed || end-headerSize > maxName || end+typeAndClass > len(message) {
		return dns.RcodeFormatError
	}
	q.question, q.kind, q.class = message[headerSize:end+typeAndClass], uint16At(message, end), uint16At(message, end+2)

	at := end + typeAndClass
	for range int(uint16At(message, answerCountAt)) + int(uint16At(message, authorityCountAt)) + int(uint16At(message, additionalCountAt)) {
		fixed, _ := skipName(message, at)
		if fixed+recordFixedSize > len(message) {
			return dns.RcodeFormatError
		}
		switch uint16At(message, fixed) {
		case dns.TypeOPT:
			if q.hasEDNS || fixed != at+1 { // RFC 6891 clause 6.1.1
				return dns.RcodeFormatError
			}
			q.hasEDNS, q.udpSize = true, int(uint16At(message, fixed+2))
			q.ednsVersion, q.ednsFlags = message[fixed+5], uint16At(message, fixed+6)
		case dns.TypeTSIG: // this server has no keys (RFC 8945 clause 5.2.1)
			return dns.RcodeNotAuth
		}
		if at = fixed + recordFixedSize + int(uint16At(message, fixed+recordFixedSize-2)); at > len(message) {
			return dns.RcodeFormatError
		}
	}
	if q.ednsVersion != 0 {
		return dns.RcodeBadVers
	}
	return dns.RcodeSuccess
}

// skipName returns where the name at an offset ends, which is past the message if it is malformed.
func skipName(message []byte, at int) (end int, compressed bool) {
	for at < len(message) {
		switch length := int(message[at]); {
		case length == 0:
			return at + 1, false
		case length >= pointerMark:
			return at + 2, true
		case length > maxLabel:
			return len(message) + 1, false
		default:
			at += 1 + length
		}
	}
	return len(message) + 1, false
}

// cutOrigin returns the labels of name that stand before origin. Both are in wire form, and origin in lower case.
func cutOrigin(name, origin []byte) (labels []byte, inZone bool) {
	at := 0
	for len(name)-at > len(origin) {
		at += 1 + int(name[at])
	}
	return name[:at], equalFold(name[at:], origin)
}

// equalFold compares as DNS does, in ASCII alone (RFC 4343).
func equalFold(b, lower []byte) bool {
	if len(b) != len(lower) {
		return false
	}
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c != lower[i] {
			return false
		}
	}
	return true
}

// readNumber reads the digits that stand next to the origin. If other labels come before them, such as *, the name is
// not a number but lies below one.
func readNumber(labels []byte) (number numbers.Key, whole bool) {
	const digitLabelSize = 2
	digitsAt := 0
	for at := 0; at < len(labels); {
		isDigit := labels[at] == 1 && '0' <= labels[at+1] && labels[at+1] <= '9'
		if at += 1 + int(labels[at]); !isDigit {
			digitsAt = at
		}
	}
	digitsAt = max(digitsAt, len(labels)-digitLabelSize*numbers.MaxDigits)
	for at := len(labels) - 1; at > digitsAt; at -= digitLabelSize {
		number = number.Append(labels[at] - '0')
	}
	return number, digitsAt == 0
}
