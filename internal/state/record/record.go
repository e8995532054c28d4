// Package record is the encoding of all that epsfb stores about calls. One function names the fields of a type, and
// serves both to write and to read it:
//
//	func (p *party) fields(c *record.Codec) {
//		record.Text(c, 1, &p.address)
//		record.Int(c, 2, &p.cseq)
//	}
//
// The bytes are the wire format of Protocol Buffers. A reader skips the fields that it does not know, and leaves alone
// those that are absent, so releases can read each other's records while they keep three rules: a function names its
// fields in rising order, a number never gets a new meaning, and neither does a value of an enumeration.
// A new field that overrides an old one would mislead an earlier reader, and so needs a new state.Format.
//
// Writing allocates nothing once the buffer has grown. Reading copies, so a value never points into the record.
package record

import (
	"errors"
	"fmt"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
)

// Number names a field within its record or group. It starts at 1.
type Number = protowire.Number

// Codec writes or reads one record. The zero value writes.
type Codec struct {
	data    []byte // written so far, or still to be read
	reading bool
	last    Number // the field read last, in this group
	keys    []uint32
	err     error
}

var codecs = sync.Pool{New: func() any { return new(Codec) }}

// Append appends the record that fields describes to dst.
func Append(dst []byte, fields func(*Codec)) []byte {
	c := codecs.Get().(*Codec)
	defer codecs.Put(c)
	*c = Codec{data: dst}
	fields(c)
	dst, c.data = c.data, nil
	return dst
}

// Read fills the values that fields names, which should be zero, from data.
func Read(data []byte, fields func(*Codec)) error {
	c := Codec{data: data, reading: true}
	fields(&c)
	return c.err
}

// Write returns the record that fields describes, and the hashes of its keys. Both are valid until the next Write.
func (c *Codec) Write(fields func(*Codec)) (data []byte, keys []uint32) {
	*c = Codec{data: c.data[:0], keys: c.keys[:0]}
	fields(c)
	return c.data, c.keys
}

// Reading reports whether values are being filled in, for a field that is stored in another form than it is kept in.
func (c *Codec) Reading() bool { return c.reading }

// Fail makes the record that is being read count as damaged.
func (c *Codec) Fail(err error) {
	if c.reading && c.err == nil {
		c.err, c.data = err, nil
	}
}

// name begins the reading of a field. It panics on a mistake in the fields function, which would otherwise lose a field
// without a sign.
func (c *Codec) name(n Number) {
	if n <= c.last {
		panic(orderError{n, c.last})
	}
	c.last = n
}

type orderError struct{ field, previous Number }

func (e orderError) Error() string {
	return fmt.Sprintf("record: field %d is named after field %d", e.field, e.previous)
}

var errType = errors.New("a field has the wrong type")

// seek moves to the value of field n, and reports whether there is one.
func (c *Codec) seek(n Number, want protowire.Type) bool {
	for len(c.data) > 0 {
		number, t, size := protowire.ConsumeTag(c.data)
		if size >= 0 && t == protowire.EndGroupType {
			return false
		}
		if number > n || !c.advance(size) {
			return false
		}
		if number == n {
			if t != want {
				c.Fail(errType)
			}
			return t == want
		}
		c.advance(protowire.ConsumeFieldValue(number, t, c.data))
	}
	return false
}

// advance takes what a Consume function of protowire returned.
func (c *Codec) advance(size int) bool {
	if size < 0 {
		c.Fail(protowire.ParseError(size))
		return false
	}
	c.data = c.data[size:]
	return true
}

// enter begins to read a group, and reports whether there is one.
func (c *Codec) enter(n Number) bool {
	if !c.seek(n, protowire.StartGroupType) {
		return false
	}
	c.last = 0
	return true
}

func (c *Codec) leave(n Number) {
	c.last = n
	_, size := protowire.ConsumeGroup(n, c.data)
	c.advance(size)
}

// Group is a nested record, whose fields are numbered from 1 again.
func Group(c *Codec, n Number, fields func(*Codec)) {
	if !c.reading {
		c.putTag(n, protowire.StartGroupType)
		fields(c)
		c.putTag(n, protowire.EndGroupType)
	} else if c.name(n); c.enter(n) {
		fields(c)
		c.leave(n)
	}
}

// Remembered is all the fields of a record or group that is written more often than it changes. It keeps their bytes in
// memory, which their owner must empty on each change. They can have no Key.
func Remembered(c *Codec, memory *[]byte, fields func(*Codec)) {
	switch start := len(c.data); {
	case c.reading:
		fields(c)
	case len(*memory) > 0:
		c.data = append(c.data, *memory...)
	default:
		fields(c)
		*memory = append(*memory, c.data[start:]...)
	}
}

// Optional is a nested record that may be nil. fields is typically a method expression, such as (*party).fields.
func Optional[T any](c *Codec, n Number, p **T, fields func(*T, *Codec)) {
	switch {
	case c.reading:
		if c.name(n); c.enter(n) {
			*p = new(T)
			fields(*p, c)
			c.leave(n)
		}
	case *p != nil:
		c.putTag(n, protowire.StartGroupType)
		fields(*p, c)
		c.putTag(n, protowire.EndGroupType)
	}
}

// List is a slice of nested records.
func List[S ~[]T, T any](c *Codec, n Number, list *S, fields func(*T, *Codec)) {
	if !c.reading {
		for i := range *list {
			c.putTag(n, protowire.StartGroupType)
			fields(&(*list)[i], c)
			c.putTag(n, protowire.EndGroupType)
		}
		return
	}
	c.name(n)
	for i := 0; c.enter(n); i++ {
		*list = append((*list)[:i], *new(T))
		fields(&(*list)[i], c)
		c.leave(n)
	}
}
