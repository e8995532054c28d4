// Package media follows a call's SDP offers and answers, and turns them into the service information of an AAR
// (TS 29.214 annexes A and B; the mapping is that of TS 29.513 clause 7.2.3).
package media

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"
)

const (
	maxStreams = 32
	maxNesting = 3
)

// The errors quote nothing of the body, which holds addresses and keys.
var (
	errNotSDP    = errors.New("malformed SDP: it has no m= line")
	errMediaLine = errors.New("malformed SDP: an m= line has no port or no protocol")
	errMultipart = errors.New("malformed multipart body")
	errTooDeep   = fmt.Errorf("malformed multipart body: it is nested more than %d deep", maxNesting)
	errTooMany   = fmt.Errorf("SDP with over %d media lines", maxStreams)
)

// Description is what Rx needs of one SDP body.
type Description struct{ streams []stream }

func (d *Description) equal(other *Description) bool {
	return slices.EqualFunc(d.streams, other.streams, func(a, b stream) bool {
		a.codec, b.codec = "", "" // a restored stream has only the checksum
		return a == b
	})
}

// Parse reads the SDP of a SIP body, also from within a multipart one. Without SDP it returns nil and no error. It returns
// both a Description and an error if it had to leave out media other than the voice. The result shares no memory with body.
func Parse(contentType string, body []byte) (*Description, error) {
	text, err := findSDP(contentType, body, maxNesting)
	if text == nil || err != nil {
		return nil, err
	}
	return readSDP(string(text))
}

// readSDP reads only the lines that Rx needs, in any order within their section, so that an odd line elsewhere does not
// cost a call its bearer. A general SDP parser would refuse the whole body.
func readSDP(text string) (*Description, error) {
	sections := make([]section, 1, 3) // the first is the session's
	var err error
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		kind, value = strings.TrimSpace(kind), strings.TrimSpace(value)
		if kind == "m" && len(sections) > maxStreams {
			err = errTooMany
			break
		}
		if kind == "m" {
			sections = append(sections, section{})
		}
		sections[len(sections)-1].read(kind, value)
	}
	if len(sections) == 1 { // as an answer it would take away all media
		return nil, errNotSDP
	}
	d := &Description{streams: make([]stream, len(sections)-1)}
	hasAudio := false
	for i := range d.streams {
		s, ok := sections[i+1].stream(&sections[0])
		if !ok {
			// The line keeps its place, as refused media. For the voice that would take away a bearer that the call may have.
			if err = errMediaLine; s.kind == audio && !hasAudio {
				return nil, err
			}
		}
		d.streams[i], hasAudio = s, hasAudio || s.kind == audio && s.media.Port() != 0
	}
	return d, err
}

func findSDP(contentType string, body []byte, nesting int) ([]byte, error) {
	kind, _, _ := strings.Cut(contentType, ";")
	kind = strings.ToLower(strings.TrimSpace(kind))
	switch {
	case len(bytes.TrimSpace(body)) == 0:
		return nil, nil
	case kind == "application/sdp", kind == "" && bytes.HasPrefix(body, []byte("v=")):
		return body, nil
	case !strings.HasPrefix(kind, "multipart/"):
		return nil, nil
	case nesting == 0:
		return nil, errTooDeep
	}
	parts := multipart.NewReader(bytes.NewReader(body), boundaryOf(contentType, body))
	var fault error // of a part; a later one may still be the SDP
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the body was cut short
			return nil, fault
		}
		if err != nil {
			return nil, errMultipart
		}
		content, _ := io.ReadAll(part) // without the last boundary there is an error, and all of the content
		if IsEarlySession(part.Header.Get("Content-Disposition")) {
			continue
		}
		found, err := findSDP(part.Header.Get("Content-Type"), content, nesting-1)
		if found != nil {
			return found, nil
		}
		fault = cmp.Or(fault, err)
	}
}

// boundaryOf returns the boundary that Content-Type names, or the body's own if that one is not in it.
func boundaryOf(contentType string, body []byte) string {
	_, params, _ := mime.ParseMediaType(contentType)
	named := params["boundary"]
	if named != "" && bytes.Contains(body, []byte("--"+named)) {
		return named
	}
	for line := range bytes.Lines(body) {
		if used, ok := bytes.CutPrefix(bytes.TrimSpace(line), []byte("--")); ok {
			return string(used)
		}
	}
	return named
}

// IsEarlySession reports whether a Content-Disposition marks the SDP of a ring-back tone or the like, which is no offer
// or answer of the call (RFC 3959, TS 29.214 annex A.7).
func IsEarlySession(disposition string) bool {
	kind, _, _ := strings.Cut(disposition, ";")
	return strings.EqualFold(strings.TrimSpace(kind), "early-session")
}
