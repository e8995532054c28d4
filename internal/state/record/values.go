package record

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/encoding/protowire"
)

// Integer is any whole number, such as a time.Duration.
type Integer interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// Int is a whole number. Like every zero value, 0 takes no room.
func Int[T Integer](c *Codec, n Number, v *T) {
	if *v != 0 || c.reading {
		intField(c, n, v)
	}
}

func intField[T Integer](c *Codec, n Number, v *T) {
	if c.reading {
		readInt(c, n, v)
	} else if raw := protowire.EncodeZigZag(int64(*v)); !c.putSmall(n, protowire.VarintType, raw) {
		c.putPair(n, protowire.VarintType, raw)
	}
}

func readInt[T Integer](c *Codec, n Number, v *T) {
	if c.name(n); !c.seek(n, protowire.VarintType) {
		return
	}
	raw, size := protowire.ConsumeVarint(c.data)
	value := protowire.DecodeZigZag(raw)
	if *v = T(value); c.advance(size) && int64(*v) != value {
		c.Fail(fmt.Errorf("field %d is out of range: %d", n, value))
	}
}

// Enum is a value from 0 to highest. Any other, which a later release may have written, fails the record.
func Enum[T Integer](c *Codec, n Number, v *T, highest T) {
	if *v != 0 || c.reading {
		enumField(c, n, v, highest)
	}
}

func enumField[T Integer](c *Codec, n Number, v *T, highest T) {
	if c.reading {
		readEnum(c, n, v, highest)
	} else if raw := protowire.EncodeZigZag(int64(*v)); !c.putSmall(n, protowire.VarintType, raw) {
		c.putPair(n, protowire.VarintType, raw)
	}
}

func readEnum[T Integer](c *Codec, n Number, v *T, highest T) {
	if readInt(c, n, v); uint64(*v) > uint64(highest) {
		c.Fail(fmt.Errorf("field %d has the unknown value %d", n, uint64(*v)))
		*v = 0
	}
}

// Bool is true or false.
func Bool(c *Codec, n Number, v *bool) {
	if *v || c.reading {
		boolField(c, n, v)
	}
}

func boolField(c *Codec, n Number, v *bool) {
	if c.reading {
		var number uint8
		readInt(c, n, &number)
		*v = number != 0
	} else if raw := protowire.EncodeZigZag(1); !c.putSmall(n, protowire.VarintType, raw) {
		c.putPair(n, protowire.VarintType, raw)
	}
}

// Time is a time of day. A deadline is better stored as an Int, counted from the journal's epoch.
func Time(c *Codec, n Number, v *time.Time) {
	var nanoseconds int64
	if !v.IsZero() {
		nanoseconds = v.UnixNano()
	}
	if Int(c, n, &nanoseconds); c.reading && nanoseconds != 0 {
		*v = time.Unix(0, nanoseconds)
	}
}

// view returns the next value of field n, inside the record.
func (c *Codec) view(n Number) ([]byte, bool) {
	if !c.seek(n, protowire.BytesType) {
		return nil, false
	}
	value, size := protowire.ConsumeBytes(c.data)
	return value, c.advance(size)
}

// Text is a string.
func Text[T ~string](c *Codec, n Number, v *T) {
	if *v != "" || c.reading {
		textField(c, n, v)
	}
}

func textField[T ~string](c *Codec, n Number, v *T) {
	if c.reading {
		c.name(n)
		if value, ok := c.view(n); ok {
			*v = T(value)
		}
		return
	}
	if length := uint64(len(*v)); !c.putSmall(n, protowire.BytesType, length) {
		c.putPair(n, protowire.BytesType, length)
	}
	c.data = append(c.data, *v...)
}

// Texts is a slice of strings.
func Texts[T ~string](c *Codec, n Number, list *[]T) {
	if !c.reading {
		for i := range *list {
			textField(c, n, &(*list)[i])
		}
		return
	}
	c.name(n)
	for value, ok := c.view(n); ok; value, ok = c.view(n) {
		*list = append(*list, T(value))
	}
}

// Bytes is a slice of bytes. An empty one is read as nil.
func Bytes[T ~[]byte](c *Codec, n Number, v *T) {
	if c.reading {
		c.name(n)
		if value, ok := c.view(n); ok {
			*v = append(T(nil), value...)
		}
	} else if len(*v) > 0 {
		c.putBytes(n, *v)
	}
}

// Array is a fixed number of bytes, given as array[:].
func Array(c *Codec, n Number, array []byte) {
	if !c.reading {
		Bytes(c, n, &array)
		return
	}
	c.name(n)
	if value, ok := c.view(n); ok && copy(array, value) != max(len(array), len(value)) {
		c.Fail(fmt.Errorf("field %d has %d bytes instead of %d", n, len(value), len(array)))
	}
}

// addressRoom holds an IPv6 address with a zone and a port.
const addressRoom = 48

// Addr is an IP address.
func Addr(c *Codec, n Number, v *netip.Addr) {
	if !v.IsValid() && !c.reading {
		return
	}
	var room [addressRoom]byte
	form, _ := v.AppendBinary(room[:0]) // it never fails
	if stored, ok := c.address(n, form); ok {
		c.check(v.UnmarshalBinary(stored))
	}
}

// AddrPort is an IP address and a port.
func AddrPort(c *Codec, n Number, v *netip.AddrPort) {
	if !v.IsValid() && !c.reading {
		return
	}
	var room [addressRoom]byte
	form, _ := v.AppendBinary(room[:0]) // it never fails
	if stored, ok := c.address(n, form); ok {
		c.check(v.UnmarshalBinary(stored))
	}
}

// Prefix is an IP prefix.
func Prefix(c *Codec, n Number, v *netip.Prefix) {
	if !v.IsValid() && !c.reading {
		return
	}
	var room [addressRoom]byte
	form, _ := v.AppendBinary(room[:0]) // it never fails
	if stored, ok := c.address(n, form); ok {
		c.check(v.UnmarshalBinary(stored))
	}
}

// address writes form, or returns what is stored.
func (c *Codec) address(n Number, form []byte) (stored []byte, ok bool) {
	if c.reading {
		c.name(n)
		return c.view(n)
	}
	c.putBytes(n, form)
	return nil, false
}

func (c *Codec) check(err error) {
	if err != nil {
		c.Fail(err)
	}
}

// Key gives the record that is being written a name by which the journal can find it. It stores no field.
func Key[T ~string](c *Codec, key T) {
	if !c.reading {
		c.keys = append(c.keys, Hash(string(key)))
	}
}

// Hash is the stored form of a key.
func Hash(key string) uint32 { return uint32(xxhash.Sum64String(key)) }
