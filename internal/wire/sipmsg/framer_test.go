package sipmsg

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func frames(r io.Reader, limit int) (got []string, err error) {
	f := NewFramer(limit)
	for {
		msg, ping, err := f.Next()
		switch {
		case err != nil:
			return got, err
		case ping:
			got = append(got, "ping")
		case msg != nil:
			got = append(got, string(msg))
		default:
			if err := f.Fill(r); err != nil {
				return got, err
			}
		}
	}
}

func TestFramingDoesNotDependOnWhereSegmentsEnd(t *testing.T) {
	large := wire("A b:c SIP/2.0\nContent-Length:\n 9000\n\n") + strings.Repeat(crlf, 4500)
	broken := wire("nonsense\nno colon\nl: 1\n\nx")
	bodiless := wire("SIP/2.0 200\n\n")
	stream := crlf + wire(untidy) + crlf + crlf + large + broken + crlf + bodiless
	want := []string{wire(untidy), "ping", large, broken, bodiless}
	for _, r := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
		if got, err := frames(r, len(large)); !errors.Is(err, io.EOF) || !slices.Equal(got, want) {
			t.Errorf("got %.80q, %v", got, err)
		}
	}
}

func TestAStreamThatCannotBeFramedIsRefusedBeforeItsBodyIsRead(t *testing.T) {
	for stream, want := range map[string]error{
		wire("A b:c SIP/2.0\nl: 999999\n\n"):  ErrTooLarge,
		wire("A b:c SIP/2.0\nl: many\n\n"):    ErrContentLength,
		strings.Repeat("endless head ", 1000): ErrTooLarge,
	} {
		if got, err := frames(strings.NewReader(stream), 5000); got != nil || !errors.Is(err, want) {
			t.Errorf("%.40q: got %q, %v", stream, got, err)
		}
	}
}
