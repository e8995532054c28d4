package sipmsg

import (
	"bytes"
	"errors"
	"io"
)

const firstBufferSize = 4096

var emptyLine = []byte(crlf + crlf)

// Framer cuts messages from a byte stream (RFC 3261 section 18.3). Its buffer grows only with bytes that have
// arrived, and never past the limit.
type Framer struct {
	limit      int
	buf        []byte
	start, end int // the unread part of buf
	searched   int // bytes after start that hold no empty line
	size       int // of the message at start, once its head is complete
	lineEnds   int // since the last message or ping
	head       Message
}

// NewFramer returns a Framer for messages of at most limit bytes.
func NewFramer(limit int) *Framer {
	return &Framer{limit: limit, buf: make([]byte, min(limit, firstBufferSize))}
}

// Fill reads from r once. Call it when Next has nothing; it ends the life of the message that Next returned.
func (f *Framer) Fill(r io.Reader) error {
	if f.start > 0 {
		f.end = copy(f.buf, f.buf[f.start:f.end])
		f.start = 0
	}
	if f.end == len(f.buf) {
		f.buf = append(f.buf, make([]byte, min(f.end, f.limit-f.end))...)
	}
	n, err := r.Read(f.buf[f.end:])
	if f.end += n; n > 0 {
		return nil
	}
	return err
}

// Partial reports whether a message has begun to arrive.
func (f *Framer) Partial() bool { return f.start < f.end }

// Unread returns the bytes that Next has not returned. They are valid until the next Fill.
func (f *Framer) Unread() []byte { return f.buf[f.start:f.end] }

// Next returns the next whole message, or reports a keep-alive ping (RFC 5626 section 3.5.1), or returns nothing if
// it needs more bytes. After an error the stream cannot be read further, and msg is the head of the message at fault
// if that has arrived.
func (f *Framer) Next() (msg []byte, ping bool, err error) {
	for f.start < f.end && isLineEnd(f.buf[f.start]) {
		if f.buf[f.start] == '\n' {
			f.lineEnds++
		}
		f.start++
		if f.lineEnds == 2 {
			f.lineEnds = 0
			return nil, true, nil
		}
	}
	data := f.buf[f.start:f.end]
	if f.size == 0 {
		i := bytes.Index(data[f.searched:], emptyLine)
		if i < 0 {
			if len(data) >= f.limit {
				return nil, false, ErrTooLarge
			}
			f.searched = max(0, len(data)-len(emptyLine)+1)
			return nil, false, nil
		}
		head := data[:f.searched+i+len(emptyLine)]
		length, err := f.bodyLength(head)
		if err != nil {
			return head, false, err
		}
		f.size = len(head) + length
	}
	if len(data) < f.size {
		return nil, false, nil
	}
	msg = data[:f.size]
	f.start += f.size
	f.size, f.searched, f.lineEnds = 0, 0, 0
	return msg, false, nil
}

// bodyLength overlooks every fault that leaves the end of the message known, since that costs one message only.
func (f *Framer) bodyLength(head []byte) (int, error) {
	f.head.Fields = f.head.Fields[:0]
	if _, err := f.head.parseFields(view(head[bytes.IndexByte(head, '\n')+1:])); errors.Is(err, ErrTooLarge) {
		return 0, err
	}
	length, _, err := f.head.contentLength()
	if err == nil && len(head)+length > f.limit {
		err = ErrTooLarge
	}
	return length, err
}
