package diameter

import (
	"bufio"
	"errors"
	"fmt"
	"io"
)

// MaxMessageSize bounds a message. An Rx message is seldom over 4 kB.
const MaxMessageSize = 64 << 10

// ErrFraming means that the stream cannot be cut into messages any more, so the link must close (RFC 6733 clause 2.1).
var ErrFraming = errors.New("bad Diameter header")

// Reader cuts a stream into messages inside one fixed buffer.
type Reader struct {
	in *bufio.Reader
}

// NewReader reads messages from r.
func NewReader(r io.Reader) *Reader {
	return &Reader{bufio.NewReaderSize(r, MaxMessageSize)}
}

// Next returns the next message. The caller may change it, and must not keep it past the next call.
func (r *Reader) Next() (Message, error) {
	head, err := r.in.Peek(4)
	if err != nil {
		return nil, err
	}
	size := int(uint24(head))
	switch {
	case head[0] != 1:
		return nil, fmt.Errorf("%w: version %d is not 1; does one end expect TLS?", ErrFraming, head[0])
	case size < HeaderSize || size > MaxMessageSize:
		return nil, fmt.Errorf("%w: length %d is outside %d to %d", ErrFraming, size, HeaderSize, MaxMessageSize)
	}
	frame, err := r.in.Peek(size)
	if err != nil {
		return nil, err
	}
	_, _ = r.in.Discard(size) // the bytes are buffered
	return frame[:size:size], nil
}

// Ready reports whether Next would return without waiting.
func (r *Reader) Ready() bool {
	head, _ := r.in.Peek(min(4, r.in.Buffered()))
	return len(head) == 4 && int(uint24(head)) <= r.in.Buffered()
}
