// Package media follows a call's SDP offers and answers, and turns them into the service information of an AAR
// (TS 29.214 annexes A and B; the mapping is that of TS 29.513 clause 7.2.3).
package media

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"

	"github.com/pion/sdp/v3"
)

const (
	maxStreams = 32
	maxNesting = 3
)

// Description is what Rx needs of one SDP body.
type Description struct{ streams []stream }

// Parse reads the SDP of a SIP body, also from within a multipart one. Without SDP it returns nil and no error.
// The result shares no memory with body.
func Parse(contentType string, body []byte) (*Description, error) {
	text, err := findSDP(contentType, body, maxNesting)
	if text == nil || err != nil {
		return nil, err
	}
	var session sdp.SessionDescription
	if session.UnmarshalString(tidy(text)) != nil {
		return nil, errors.New("malformed SDP") // the parser's own error quotes addresses
	}
	if len(session.MediaDescriptions) > maxStreams {
		return nil, fmt.Errorf("SDP with over %d media lines", maxStreams)
	}
	d := &Description{streams: make([]stream, len(session.MediaDescriptions))}
	for i, m := range session.MediaDescriptions {
		d.streams[i] = readStream(&session, m)
	}
	return d, nil
}

func findSDP(contentType string, body []byte, nesting int) ([]byte, error) {
	kind, params, _ := mime.ParseMediaType(contentType) // a bad parameter leaves the type readable
	switch {
	case len(body) == 0:
		return nil, nil
	case kind == "application/sdp":
		return body, nil
	case !strings.HasPrefix(kind, "multipart/") || nesting == 0:
		return nil, nil
	}
	parts := multipart.NewReader(bytes.NewReader(body), params["boundary"])
	for {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			return nil, errors.New("malformed multipart body")
		}
		if found, err := findSDP(part.Header.Get("Content-Type"), content, nesting-1); found != nil || err != nil {
			return found, err
		}
	}
}

// tidy removes what the strict parser refuses and Rx does not need, so that no call loses its bearer to it: other lines,
// other kinds of bandwidth, and the names of unregistered media such as T.38 fax.
func tidy(text []byte) string {
	var out strings.Builder
	for raw := range bytes.Lines(text) {
		line := string(bytes.TrimSpace(raw))
		kind, value, _ := strings.Cut(line, "=")
		switch kind {
		case "v", "o", "s", "t", "c", "a":
		case "b":
			if !slices.Contains([]string{"AS:", "RR:", "RS:"}, value[:min(3, len(value))]) {
				continue
			}
		case "m":
			switch f := strings.Fields(value); {
			case len(f) < 3:
			case f[2] == "PSTN": // circuit-switched media need no bearer
				line = "m=application 0 UDP 0"
			case f[0] == "image":
				line = "m=application " + f[1] + " UDP 0"
			}
		default:
			continue
		}
		out.WriteString(line + "\r\n")
	}
	return out.String()
}
