package dissect

import (
	"bytes"
	"encoding/binary"

	"epsfb/internal/analyze/loss"
	"epsfb/internal/wire/diameter"
	"epsfb/internal/wire/sipmsg"
)

const (
	lineEnd    = "\r\n"
	sipVersion = "SIP/2.0"

	maxStartLine = 2048
	maxMethod    = 16
	maxSIP       = 256 << 10

	diameterVersion       = 1
	diameterReservedFlags = 0x0F
	avpHeaderSize         = 8
	// The commands and first AVPs that Rx and its neighbours use lie far below these.
	maxCommand, maxFirstAVP = 1 << 10, 1 << 12
	// 3GPP's own commands begin here.
	firstVendorCommand, lastVendorCommand = 1 << 23, 1<<23 + 1<<10

	// maxSearch is how much of a stream is searched byte by byte. After that it is taken for another protocol, and only
	// the start of each segment is looked at.
	maxSearch = 128 << 10
)

// likelihood says whether a message begins at some place.
type likelihood uint8

const (
	impossible likelihood = iota
	possible              // more bytes are needed to tell
	certain
)

// framer cuts a stream into messages, and finds the next one when the stream begins or resumes inside a message.
type framer struct {
	protocol Protocol // of the messages so far
	pending  []byte
	messages int
	skipped  int  // bytes since the last message that belonged to none
	counted  bool // those bytes are already counted as lost
}

// feed passes each message that data completes to d, with m's times and addresses.
func (f *framer) feed(d *Dissector, m Message, data []byte) {
	if len(f.pending) > 0 {
		f.pending = append(f.pending, data...)
		data = f.pending
	}
	for {
		if data = bytes.TrimLeft(data, lineEnd); len(data) == 0 { // keep-alives
			break
		}
		protocol, size, found := f.measure(data)
		if found == possible {
			break
		}
		if found == impossible {
			skip := 1
			if f.skipped > maxSearch {
				skip = len(data)
			}
			f.skipped, data = f.skipped+skip, data[skip:]
			continue
		}
		if f.skipped > 0 && !f.counted {
			d.lost[loss.PartialMessage]++
		}
		f.protocol, f.messages, f.skipped, f.counted = protocol, f.messages+1, 0, false
		m.Protocol, m.Data, data = protocol, data[:size], data[size:]
		d.emit(m)
	}
	if len(data) == 0 {
		f.pending = nil // an idle connection keeps no buffer
	} else if len(data) != len(f.pending) {
		f.pending = append(f.pending[:0], data...)
	}
}

// interrupt drops the message that a gap has torn.
func (f *framer) interrupt() { f.pending, f.counted = nil, true }

// measure returns the size of the message at the start of data, once all of it is there.
func (f *framer) measure(data []byte) (Protocol, int, likelihood) {
	switch {
	case data[0] == diameterVersion && f.protocol != SIP:
		inStep := f.protocol == Diameter && f.skipped == 0 && !f.counted
		size, found := measureDiameter(data, inStep)
		return Diameter, size, found
	case f.protocol == Diameter:
		return 0, 0, impossible
	}
	size, found := measureSIP(data)
	return SIP, size, found
}

// measureDiameter trusts a header that directly follows a message. Any other must have sound AVPs behind it.
func measureDiameter(data []byte, inStep bool) (int, likelihood) {
	if len(data) < diameter.HeaderSize+avpHeaderSize {
		return 0, possible
	}
	m := diameter.Message(data)
	size := int(binary.BigEndian.Uint32(data) & 0xFFFFFF)
	if size < diameter.HeaderSize || size > diameter.MaxMessageSize || m.Flags()&diameterReservedFlags != 0 {
		return 0, impossible
	}
	if !inStep && !hasUsualHeader(m, size) {
		return 0, impossible
	}
	if len(data) < size {
		return 0, possible
	}
	if !inStep && len(m[:size].Body().Malformed()) > 0 {
		return 0, impossible
	}
	return size, certain
}

func hasUsualHeader(m diameter.Message, size int) bool {
	command, first := m.Command(), m.Body()
	ofVendor := command >= firstVendorCommand && command < lastVendorCommand
	if command >= maxCommand && !ofVendor {
		return false
	}
	firstSize := int(binary.BigEndian.Uint32(first[4:]) & 0xFFFFFF)
	return command != 0 && binary.BigEndian.Uint32(first) < maxFirstAVP &&
		firstSize >= avpHeaderSize && diameter.HeaderSize+firstSize <= size
}

// startOfSIP looks for a request line or a status line at the start of data.
func startOfSIP(data []byte) likelihood {
	const statusLine = sipVersion + " "
	if bytes.HasPrefix(data, []byte(statusLine)) {
		return startOfStatus(data[len(statusLine):])
	}
	if bytes.HasPrefix([]byte(statusLine), data) {
		return possible
	}
	method := 0
	for method < min(len(data), maxMethod) && 'A' <= data[method] && data[method] <= 'Z' {
		method++
	}
	if method == len(data) {
		return possible
	}
	if method == 0 || data[method] != ' ' {
		return impossible
	}
	line, _, whole := bytes.Cut(data[:min(len(data), maxStartLine)], []byte("\n"))
	switch {
	case whole && bytes.HasSuffix(bytes.TrimRight(line, " \r"), []byte(" "+sipVersion)):
		return certain
	case whole, len(data) >= maxStartLine, bytes.IndexByte(line, 0) >= 0: // text inside Diameter must not hold that up
		return impossible
	}
	return possible
}

func startOfStatus(code []byte) likelihood {
	const digits = 3
	for _, c := range code[:min(len(code), digits)] {
		if c < '0' || c > '9' {
			return impossible
		}
	}
	if len(code) < digits {
		return possible
	}
	return certain
}

func measureSIP(data []byte) (int, likelihood) {
	if found := startOfSIP(data); found != certain {
		return 0, found
	}
	size, body := 0, uint32(0)
	for line := range bytes.Lines(data) {
		if size += len(line); size > maxSIP {
			return 0, impossible
		}
		if string(line) == lineEnd || string(line) == "\n" {
			switch {
			case body > maxSIP:
				return 0, impossible
			case size+int(body) > len(data):
				return 0, possible
			}
			return size + int(body), certain
		}
		if length, ok := contentLength(line); ok {
			body = length
		}
	}
	return 0, possible
}

func contentLength(line []byte) (uint32, bool) {
	name, value, _ := bytes.Cut(line, []byte(":"))
	name = bytes.TrimRight(name, " \t")
	if !bytes.EqualFold(name, []byte("Content-Length")) && !bytes.EqualFold(name, []byte("l")) {
		return 0, false
	}
	return sipmsg.Number(string(bytes.TrimSpace(value)))
}
